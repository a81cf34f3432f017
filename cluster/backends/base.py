"""What every backend with live nodes can do."""

import asyncio
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from cluster.backends import editing, node_file
from cluster.backends.kernels import verify_with_kernels
from cluster.backends.network import Network
from cluster.errors import ClusterError, InputError
from cluster.model.addresses import AddressPlan
from cluster.model.edits import Edit
from cluster.model.faults import (
    Change,
    FailLink,
    FailNode,
    LinkFault,
    RestoreLink,
    RestoreNode,
    SetCost,
    SetDelay,
    SetLoss,
    SetRate,
    link_key,
)
from cluster.model.record import Record
from cluster.model.settings import Settings
from cluster.reference import BlockCache
from cluster.topology import Topology
from cluster.verify.collector import Progress, Verdict, collect
from meshnode.cost import UNIT, format_cost

__all__ = ["Backend", "Settings"]

REVIVE_SECONDS = 60.0
SAMPLES_A_SECOND = 100
"""Statuses fetched from unsettled nodes for a chart. More would slow the nodes down."""


def sample_interval(nodes: int) -> float:
    return max(0.05, nodes / SAMPLES_A_SECOND)


class Backend(Network):
    """One running network, and the collector's `Observer` of it.

    In a lab each command makes a new one from the record, so all that a backend must remember
    goes into `record.made` or follows from `record.token`. `apply` turns changes into the steps
    below, after `record.conditions` has them. Each step may be repeated.
    """

    forwards: ClassVar[bool] = False
    """Whether nodes have the addresses of `plan` and install routes, so that ping works."""
    editable: ClassVar[bool] = False
    """Whether it has `node_flags` and the steps that add and remove nodes and links."""
    loses_frames: ClassVar[bool] = False
    """Whether a link itself loses frames, data too. If not, each node drops its own."""

    def __init__(
        self, topology: Topology, settings: Settings, record: Record | None = None
    ) -> None:
        super().__init__(topology, settings, record)
        self.plan = AddressPlan(topology)
        self.blocks: BlockCache | None = None
        """If set, `verify` solves only the blocks that have changed."""
        self.sample: float | None = None
        """If set, `verify` also looks at unsettled nodes this often, for a finer chart."""

    def check_access(self) -> None:
        """Raise ClusterError if this user cannot change or remove a network that exists."""

    def close(self) -> None:
        """Let go of connections at the end of a command, and leave the network as it is."""

    @abstractmethod
    async def ask(self, node: str, request: dict[str, Any]) -> dict[str, Any] | None:
        """Return the answer of the node's control socket; None if it is silent or refuses."""

    async def pulse(self, node: str) -> dict[str, Any] | None:
        """Return the node's revision and whether it has settled, or None if it is silent."""
        return await self.ask(node, {"command": "pulse"})

    async def status(self, node: str) -> dict[str, Any] | None:
        """Return all that the node knows, or None if it is silent."""
        return await self.ask(node, {"command": "status"})

    @abstractmethod
    def died(self, node: str) -> str | None:
        """Return why the node is gone, if it is known to be. It is called often."""

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        """Check the nodes against the topology as it now stands, in real time."""
        if not self.installs:
            return await self._collect(timeout, progress)
        return await verify_with_kernels(self, partial(self._collect, timeout), timeout, progress)

    @property
    def installs(self) -> bool:
        """Whether the nodes put their own routes into kernels of their own."""
        return self.forwards and self.settings.mode == "full" and not self.settings.follows

    def namespaces(self, nodes: Sequence[str]) -> dict[str, Path]:
        """Return the network namespaces of working nodes, or say why they cannot be entered."""
        raise InputError(f"nodes on the {self.record.backend} backend have no namespaces")

    async def _collect(
        self, timeout: float, progress: Callable[[Progress], None] | None
    ) -> Verdict:
        return await collect(
            self,
            self.current(),
            mode=self.settings.mode,
            score=self.settings.score,
            timeout=timeout,
            sample=self.sample,
            progress=progress,
            cache=self.blocks,
            measured=self.measured_links(self.blocks),
        )

    def link_options(self, node: str, neighbour: str) -> str:
        """Return what follows the name in the node's `--peer` or `--interface` for a link."""
        kind = f",type={self.topology.link_type(node, neighbour)}" if self.settings.radio else ""
        return f",cost={format_cost(self.topology.costs[node][neighbour])}{kind}"

    def node_settings(self) -> Settings:
        """Return the settings to start a node with. It drops nothing if its links do."""
        return replace(self.settings, loss=0.0) if self.loses_frames else self.settings

    def check_change(self, change: Change) -> None:
        super().check_change(change)
        if isinstance(change, SetDelay):
            raise InputError(
                f"the {self.record.backend} backend cannot delay a link; use netns, docker or sim"
            )

    async def shape(self, node: str, neighbours: Sequence[str]) -> None:
        """Have the node's ends of these links treat packets as `record.conditions` says."""

    async def set_qualities(self) -> None:
        """Have the links lose what they do from the start. `start` ends with this."""

        async def set_at(node: str) -> None:
            for neighbour in self.topology.costs[node]:
                await self._set_quality(node, neighbour)

        await asyncio.gather(*map(set_at, self.topology.nodes))

    async def _set_quality(self, node: str, neighbour: str) -> None:
        quality = self.topology.qualities.get((node, neighbour))
        if self.settings.radio and not self.loses_frames and quality is not None:
            await self.tell(node, neighbour, {"command": "impair", "quality": quality})

    def now(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def apply(self, changes: Sequence[Change]) -> None:
        """Make the changes, or none if one is wrong. Repeat them if they are interrupted."""
        conditions = deepcopy(self.record.conditions)
        for change in changes:
            self.check_change(change)
            conditions.apply(change, self.record.topology)
        self.check_access()
        self.record.note_change()
        for change in changes:
            self.record.conditions.apply(change, self.record.topology)
            # The record has a fault from before it begins until it is over, so that
            # restoring all that has failed always mends the lab.
            if not isinstance(change, RestoreNode | RestoreLink):
                self.record.save()
            await self.enact(change)
            self.record.save()

    async def edit(self, edit: Edit) -> None:
        await (editing.edit_network(self, edit) if self.editable else super().edit(edit))

    def replan(self) -> None:
        """Take in that the topology was edited."""
        self.plan = AddressPlan(self.topology)

    def node_flags(self, node: str) -> list[str]:
        """Return the flags for the node's links and prefixes, through `_filed` if `editable`."""
        raise NotImplementedError

    def _filed(self, flags: list[str], path: Path, seen_as: str) -> list[str]:
        """Move the flags that an edit changes to a file, which the node knows as `seen_as`."""
        record = self.record
        if node_file.clashing_flag(self.settings) or (
            record.ready and not record.made.get("node_files")
        ):
            return flags
        record.made["node_files"] = True
        return [*node_file.move_to_file(flags, path), f"--config={seen_as}"]

    async def add_node(self, node: str) -> None:
        """Make the place of a node that is new in the topology. `revive` then starts it."""

    async def remove_node(self, node: str) -> None:
        """End a node whose links are removed, and remove its place."""
        await self.kill(node)

    async def add_link(self, a: str, b: str) -> None:
        """Make a link that is new in the topology. Its ends are told afterwards."""

    async def remove_link(self, a: str, b: str) -> None:
        """Remove what there is of a link that is about to leave the topology."""

    async def enact(self, change: Change) -> None:
        match change:
            case FailNode(node, how, daemon_only):
                neighbours = list(self.record.topology.costs[node])
                if not daemon_only:
                    await self.shape(node, neighbours)
                    await asyncio.gather(*(self.shape(other, [node]) for other in neighbours))
                if how == "frozen":
                    await self.freeze(node)
                else:
                    await (self.kill_daemon if daemon_only else self.kill)(node)
            case SetRate(a, b) | SetDelay(a, b):
                await asyncio.gather(self.shape(a, [b]), self.shape(b, [a]))
            case RestoreNode(node):
                await self.revive(node)
                await self._await_pulse(node)
                if self.topology.numbers:  # a frozen node has missed the edits
                    await editing.reload(self, node)
                for neighbour in self.record.topology.costs[node]:
                    await self._sync_link(node, neighbour)
                    await self._configure(node, neighbour)
                    await self._configure(neighbour, node)
            case FailLink(a, b) | RestoreLink(a, b) | SetCost(a, b) | SetLoss(a, b):
                if isinstance(change, FailLink | RestoreLink):
                    await self._sync_link(a, b)
                await self._configure(a, b)
                await self._configure(b, a)

    async def _sync_link(self, a: str, b: str) -> None:
        await self.set_link(a, b, self.record.conditions.links.get(link_key(a, b)))

    async def _configure(self, node: str, neighbour: str) -> None:
        """Give the node the cost and loss that its end of the link should now have."""
        record, end = self.record, (node, neighbour)
        cost = record.conditions.costs.get(end, record.topology.costs[node][neighbour])
        loss = record.conditions.losses.get(end, record.settings.loss)
        if record.conditions.links.get(link_key(*end)) == "silent":
            loss = 1
        await self.shape(node, [neighbour])
        own_loss = 0 if self.loses_frames else loss
        await self.tell(node, neighbour, {"command": "impair", "loss": own_loss})
        await self._set_quality(node, neighbour)
        await self.tell(node, neighbour, {"command": "cost", "cost": cost / UNIT})

    async def _await_pulse(self, node: str) -> None:
        deadline = time.monotonic() + REVIVE_SECONDS
        while await self.pulse(node) is None:
            if reason := self.died(node):
                raise ClusterError(f"node {node!r} did not start: {reason}")
            if time.monotonic() > deadline:
                raise ClusterError(f"node {node!r} does not answer; see `meshcluster logs`")
            await asyncio.sleep(0.02)

    @abstractmethod
    async def kill(self, node: str) -> None:
        """End the node without a goodbye, frozen or not."""

    async def kill_daemon(self, node: str) -> None:
        """Kill the node, and leave its kernel forwarding along the routes that it has."""
        await self.kill(node)

    @abstractmethod
    async def freeze(self, node: str) -> None:
        """Suspend the node."""

    @abstractmethod
    async def revive(self, node: str) -> None:
        """Resume the node if it is frozen, and start it as at first if it is gone.

        `apply` then waits for its pulse, and calls `set_link` and sets cost and loss on each of
        its links.
        """

    @abstractmethod
    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        """Put the link in this state from any other. Either end may be killed or frozen.

        `apply` also sets the loss of a silent link to 1.
        """

    async def tell(self, node: str, neighbour: str, request: dict[str, Any]) -> None:
        """Send a command about one of its links to a node, unless it has been failed or is gone."""
        if node in self.record.conditions.nodes:
            return
        answer = await self.ask(node, request | self.link_name(node, neighbour))
        if answer is None and not self.died(node):
            raise ClusterError(
                f"node {node!r} did not take the {request['command']} command. "
                "Look at its log, then repeat the change."
            )

    @abstractmethod
    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        """Return how the node's control socket names the link: {"peer"|"interface": ...}."""

    @abstractmethod
    def logs_command(self, node: str, lines: int | None, follow: bool) -> list[str]:
        """Return a command that prints the node's log, or its last `lines`."""

    @abstractmethod
    def exec_command(self, node: str, command: Sequence[str]) -> list[str]:
        """Return a command that runs `command` beside the node, where `meshnode status` works."""

    def batch_command(self, node: str, command: Sequence[str]) -> list[str]:
        """Return `exec_command` for a program that reads the output, with no terminal."""
        return self.exec_command(node, command)

    def check_family(self, ipv4: bool) -> None:
        if ipv4 and self.settings.follows:
            raise InputError(f"{self.settings.routing} routes only IPv6 in a lab; leave out -4")

    def ping_command(self, a: str, b: str, ipv4: bool, count: int) -> list[str]:
        """Return what to run beside `a` to ping `b`, or raise InputError if nodes cannot."""
        if not self.forwards:
            raise InputError(
                f"nodes on the {self.record.backend} backend have no addresses to ping; "
                "use --backend netns or --backend docker"
            )
        if self.settings.mode != "full":
            raise InputError("nodes in local mode have no routes to ping over; use full mode")
        self.check_family(ipv4)
        if count < 1:
            raise InputError(f"count must be 1 or more, not {count}")
        address = self.plan.ipv4 if ipv4 else self.plan.ipv6
        flags = ["-n", "-c", str(count), "-i", "0.2", "-W", "2", "-I", str(address(a))]
        return ["ping", *flags, str(address(b))]
