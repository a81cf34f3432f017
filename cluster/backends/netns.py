"""Each node in a network namespace, with real interfaces and kernel routes. Needs root."""

import signal
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path

from cluster.backends import tap
from cluster.backends.following import await_agreement
from cluster.backends.local import LocalBackend
from cluster.backends.routing import Routers, flush_routes
from cluster.backends.shaping import ShapingBackend
from cluster.backends.wiring import NAMESPACES, Wiring, feed, need_root, tool
from cluster.model.edits import Edit
from cluster.model.faults import LinkFault
from cluster.verify.wait import Progress, Verdict


class NetnsBackend(ShapingBackend, LocalBackend):
    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.topology, self.record.token)

    @cached_property
    def routers(self) -> Routers:
        return Routers(self.wiring, self.record, self._directory, self._log)

    def check_host(self) -> None:
        self.routers.check_host()
        self.wiring.check_host()
        if self.record.stays:
            tool("nft")
        super().check_host()

    def check_access(self) -> None:
        need_root()
        super().check_access()

    def wire(self) -> None:
        self.wiring.build()
        self.routers.start(self.topology.nodes)

    def unwire(self) -> None:
        self.routers.reap()
        self.wiring.remove()

    def replan(self) -> None:
        super().replan()
        self.wiring.plan = self.plan

    async def add_node(self, node: str) -> None:
        self.wiring.add_node(node)

    async def remove_node(self, node: str) -> None:
        await super().remove_node(node)
        self.wiring.remove([node])

    async def add_link(self, a: str, b: str) -> None:
        self.wiring.add_link(a, b)

    async def remove_link(self, a: str, b: str) -> None:
        await self.end_delays(a, b)
        self.wiring.remove_link(a, b)

    def capture(self, a: str, b: str, path: Path) -> AbstractContextManager[None]:
        namespace = NAMESPACES / self.wiring.namespace(a)
        return tap.copying(tap.tap_interface(namespace, self.wiring.interface(b)), path)

    def enter(self, node: str) -> list[str]:
        return self.wiring.enter(node)

    def enter_network(self, node: str) -> list[str]:
        return self.enter(node)

    @property
    def private_directory(self) -> Path:
        return self._directory

    async def run_tc(self, node: str, neighbours: Sequence[str], lines: list[str]) -> None:
        self.wiring.in_each([node], lambda _: feed([tool("tc"), "-batch", "-"], lines))

    async def kill(self, node: str) -> None:
        await super().kill(node)
        self.routers.kill(node)
        if self.record.conditions.is_dark(node):  # a router without power forgets its routes
            flush_routes(self.wiring, node)

    async def freeze(self, node: str) -> None:
        await super().freeze(node)
        self.routers.send(node, signal.SIGSTOP)

    async def revive(self, node: str) -> None:
        await super().revive(node)
        self.routers.revive(node)

    async def _configure(self, node: str, neighbour: str) -> None:
        await super()._configure(node, neighbour)
        self.routers.reconfigure(node)

    async def edit(self, edit: Edit) -> None:
        await super().edit(edit)
        for node in self.topology.nodes:
            self.routers.reconfigure(node)

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        began = self.now()
        verdict = await super().verify(timeout, progress)
        if verdict and self.settings.follows:
            await await_agreement(self, self.routers, verdict, began, began + timeout)
        return verdict

    def namespaces(self, nodes: Sequence[str]) -> dict[str, Path]:
        return {node: NAMESPACES / self.wiring.namespace(node) for node in nodes}

    def link_arguments(self, node: str) -> list[str]:
        arguments = [
            f"--interface={self.wiring.interface(neighbour)}{self.link_options(node, neighbour)}"
            for neighbour in self.topology.costs[node]
        ]
        if self.settings.follows:
            arguments += [f"--announce={self.plan.ipv6(node)}/128", "--follow-kernel"]
        elif self.settings.mode == "full":
            arguments += [f"--announce={prefix}" for prefix in self.plan.prefixes(node)]
            arguments.append("--install-routes")
        return arguments

    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        return {"interface": self.wiring.interface(neighbour)}

    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        self.wiring.set_link(a, b, fault)
