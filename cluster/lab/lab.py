"""The life of a lab on any backend: bring it up, change it, verify it, take it down."""

import asyncio
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cluster.backends import BACKENDS, Backend
from cluster.errors import ClusterError
from cluster.model import store
from cluster.model.faults import Change
from cluster.model.record import Record
from cluster.reference import BlockCache
from cluster.verify.collector import Progress, Verdict

BLOCKS_FILE = "blocks.cache"


@dataclass
class Convergence:
    verdict: Verdict
    seconds: float | None
    """From the last change until the values were exact. None if they never were."""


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
            self.record.note_change()
        except BaseException:
            await self.down()
            raise

    async def down(self) -> None:
        """Remove the network, then the record, so that a failure can be tried again."""
        await self.backend.stop()
        store.forget(self.record.name)

    async def apply(self, changes: Sequence[Change]) -> None:
        await self.backend.apply(changes)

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
        cache_file = store.root() / self.record.name / BLOCKS_FILE
        blocks = self.backend.blocks = BlockCache.read(cache_file)
        began = time.time()
        verdict = await self.backend.verify(timeout, progress)
        with store.locked(self.record.name):
            latest = store.load(self.record.name)
            if blocks.computed:
                blocks.write(cache_file)
            if latest.changed_at != self.record.changed_at:
                raise ClusterError("another command changed the lab meanwhile; verify again")
            if not verdict.converged:
                return Convergence(verdict, None)
            if latest.converged_in is None:
                latest.converged_in = max(began + verdict.last_change - latest.changed_at, 0.0)
                latest.save()
            return Convergence(verdict, latest.converged_in)
