"""Faults that traffic feels, for the backends whose links are veth pairs."""

import asyncio
from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path

from cluster.backends import tc, wirefilter
from cluster.backends.base import Backend
from cluster.errors import ClusterError
from cluster.model.faults import Change, SetDelay, link_key


class ShapingBackend(Backend):
    """The kernel loses, limits and delays frames, so data and the protocol fare alike."""

    forwards = True
    loses_frames = True

    @property
    @abstractmethod
    def private_directory(self) -> Path:
        """Where the lab keeps files until it is removed."""

    @abstractmethod
    async def run_tc(self, node: str, neighbours: Sequence[str], lines: list[str]) -> None:
        """Run `tc -batch` in the node's namespace, on its links to `neighbours`."""

    @abstractmethod
    def enter_network(self, node: str) -> list[str] | None:
        """Return what runs a program of this machine in the node's namespace, if it has one."""

    def check_change(self, change: Change) -> None:
        """Such links take every change."""

    async def apply(self, changes: Sequence[Change]) -> None:
        if any(isinstance(change, SetDelay) and change.seconds for change in changes):
            self.check_access()
            if not await self._has_netem():
                wirefilter.check_host()
        await super().apply(changes)

    async def _has_netem(self) -> bool:
        if "netem" not in self.record.made:
            running = next(filter(self.enter_network, self.topology.nodes), None)
            if running is None:
                raise ClusterError("no node runs; restore one before you set a delay")
            try:
                probe = ["qdisc replace dev lo root netem", "qdisc delete dev lo root"]
                await self.run_tc(running, [], probe)
                self.record.made["netem"] = True
            except ClusterError:
                self.record.made["netem"] = False
        return bool(self.record.made["netem"])

    async def set_qualities(self) -> None:
        if self.settings.radio or self.settings.loss:
            costs = self.topology.costs
            await asyncio.gather(*(self.shape(node, list(costs[node])) for node in costs))

    async def shape(self, node: str, neighbours: Sequence[str]) -> None:
        conditions, lines, unused = self.record.conditions, [], []
        for neighbour in neighbours:
            interface = self.link_name(node, neighbour)["interface"]
            dark = conditions.is_dark(node) or conditions.is_dark(neighbour)
            if dark or conditions.links.get(link_key(node, neighbour)) == "silent":
                lines += tc.drop_all(interface)
            else:
                loss = conditions.losses.get((neighbour, node), self.settings.loss)
                qualities = self.topology.qualities if self.settings.radio else {}
                lines += tc.lose(interface, loss, qualities.get((neighbour, node), 1))
            delay = 0 if dark else conditions.delays.get((node, neighbour), 0)
            netem = self.record.made.get("netem")
            rate = conditions.rates.get((node, neighbour), 0)
            lines += tc.queue(interface, rate, delay if netem else 0)
            line = self._delay_line(node, neighbour)
            if delay and not netem and (enter := self.enter_network(node)):
                wirefilter.check_host()
                line.start(enter, delay)
                lines += tc.detour(interface, line.taps)
            elif line.exists():
                lines += tc.detour(interface, None)
                unused.append(line)
        await self.run_tc(node, neighbours, lines)
        for line in unused:
            line.remove(self.enter_network(node))

    async def end_delays(self, a: str, b: str) -> None:
        """Remove what delays a link that is about to go."""
        for node, neighbour in (a, b), (b, a):
            if (line := self._delay_line(node, neighbour)).exists():
                line.remove(self.enter_network(node))

    def _delay_line(self, node: str, neighbour: str) -> wirefilter.DelayLine:
        interface = self.link_name(node, neighbour)["interface"]
        return wirefilter.DelayLine(self.private_directory, self.plan.numbers[node], interface)
