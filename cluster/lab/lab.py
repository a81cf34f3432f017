"""The life of a lab on any backend: bring it up, change it, verify it, take it down."""

import asyncio
import time
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from cluster.backends import BACKENDS, Backend
from cluster.collector import Progress, Verdict
from cluster.errors import ClusterError
from cluster.lab import store
from cluster.lab.faults import (
    Change,
    FailLink,
    FailNode,
    RestoreLink,
    RestoreNode,
    SetCost,
    SetLoss,
    link_key,
)
from cluster.lab.record import Record
from meshnode.cost import UNIT

REVIVE_SECONDS = 60.0


@dataclass
class Convergence:
    verdict: Verdict
    seconds: float | None
    """From the last change until the values were exact. None if they never were."""
    watched: bool
    """False if they were exact before anyone looked, so that `seconds` is only an upper bound."""


class Lab:
    """A command's hold on a lab. Whoever changes it holds `store.locked`."""

    def __init__(self, record: Record) -> None:
        if record.backend not in BACKENDS:
            raise ClusterError(
                f"lab {record.name} needs the backend {record.backend!r}, which this release lacks"
            )
        self.record = record
        self.backend: Backend = BACKENDS[record.backend](record.topology, record.settings, record)

    async def up(self, timeout: float, progress: Callable[[int], None]) -> None:
        """Start all nodes, or leave nothing."""
        try:
            try:
                await asyncio.wait_for(self.backend.start(progress), timeout)
            except TimeoutError:
                raise ClusterError(
                    f"the nodes did not start in {timeout:g} s. --timeout SECONDS allows longer."
                ) from None
            for node in self.record.topology.nodes:
                if reason := self.backend.died(node):
                    raise ClusterError(f"node {node!r} did not start: {reason}")
            self.record.ready = True
            self._note_change()
        except BaseException:
            await self.down()
            raise

    async def down(self) -> None:
        """Remove the network, then the record, so that a failure can be tried again."""
        await self.backend.stop()
        store.forget(self.record.name)

    async def apply(self, changes: Sequence[Change]) -> None:
        """Make the changes, or none if one is wrong. Repeat them if they are interrupted."""
        conditions = deepcopy(self.record.conditions)
        for change in changes:
            conditions.apply(change, self.record.topology)
        self.backend.check_access()
        self._note_change()
        for change in changes:
            self.record.conditions.apply(change, self.record.topology)
            # The record has a fault from before it begins until it is over, so that
            # restoring all that has failed always mends the lab.
            if not isinstance(change, RestoreNode | RestoreLink):
                self.record.save()
            await self._enact(change)
            self.record.save()

    def _note_change(self) -> None:
        self.record.changed_at, self.record.converged_in = time.time(), None
        self.record.save()

    async def _enact(self, change: Change) -> None:
        match change:
            case FailNode(node, "killed"):
                await self.backend.kill(node)
            case FailNode(node):
                await self.backend.freeze(node)
            case RestoreNode(node):
                await self.backend.revive(node)
                await self._await_pulse(node)
                for neighbour in self.record.topology.costs[node]:
                    await self._set_link(node, neighbour)
                    await self._configure(node, neighbour)
                    await self._configure(neighbour, node)
            case FailLink(a, b) | RestoreLink(a, b) | SetCost(a, b) | SetLoss(a, b):
                if isinstance(change, FailLink | RestoreLink):
                    await self._set_link(a, b)
                await self._configure(a, b)
                await self._configure(b, a)

    async def _set_link(self, a: str, b: str) -> None:
        await self.backend.set_link(a, b, self.record.conditions.links.get(link_key(a, b)))

    async def _configure(self, node: str, neighbour: str) -> None:
        """Give the node the cost and loss that its end of the link should now have."""
        record, end = self.record, (node, neighbour)
        cost = record.conditions.costs.get(end, record.topology.costs[node][neighbour])
        loss = record.conditions.losses.get(end, record.settings.loss)
        if record.conditions.links.get(link_key(*end)) == "silent":
            loss = 1
        await self.backend.tell(node, neighbour, {"command": "impair", "loss": loss})
        await self.backend.tell(node, neighbour, {"command": "cost", "cost": cost / UNIT})

    async def _await_pulse(self, node: str) -> None:
        deadline = time.monotonic() + REVIVE_SECONDS
        while await self.backend.pulse(node) is None:
            if reason := self.backend.died(node):
                raise ClusterError(f"node {node!r} did not start: {reason}")
            if time.monotonic() > deadline:
                raise ClusterError(f"node {node!r} does not answer; see `meshcluster logs`")
            await asyncio.sleep(0.02)

    async def look(self, command: str) -> dict[str, dict[str, Any] | None]:
        """Ask all nodes that have not been failed for their pulse or status."""
        failed = self.record.conditions.nodes
        nodes = [node for node in self.record.topology.nodes if node not in failed]
        ask = self.backend.pulse if command == "pulse" else self.backend.status
        return dict(zip(nodes, await asyncio.gather(*map(ask, nodes)), strict=True))

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Convergence:
        """Check the nodes and time their convergence. The caller must not hold the lock."""
        before = await self.look("pulse")
        began = time.time()
        verdict = await self.backend.verify(timeout, progress)
        with store.locked(self.record.name):
            latest = store.load(self.record.name)
            if latest.changed_at != self.record.changed_at:
                raise ClusterError("another command changed the lab meanwhile; verify again")
            if not verdict.converged:
                return Convergence(verdict, None, False)
            if latest.converged_in is None:
                latest.watched = any(
                    (before[node] or {}).get("revision") != status.get("revision")
                    for node, status in verdict.statuses.items()
                )
                exact_at = began + verdict.seconds if latest.watched else began
                latest.converged_in = max(exact_at - latest.changed_at, 0.0)
                latest.save()
            return Convergence(verdict, latest.converged_in, latest.watched)
