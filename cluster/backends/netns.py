"""Each node in a network namespace, with real interfaces and kernel routes. Needs root."""

from functools import cached_property

from cluster.backends.local import LocalBackend
from cluster.backends.wiring import Wiring, need_root, tool
from cluster.model.faults import LinkFault


class NetnsBackend(LocalBackend):
    forwards = True
    loses_frames = True

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self.topology, self.record.token)

    def check_host(self) -> None:
        self.wiring.check_host()
        if self.record.stays or self.settings.radio:
            tool("nft")
        super().check_host()

    def check_access(self) -> None:
        need_root()
        super().check_access()

    def wire(self) -> None:
        self.wiring.build()
        if self.settings.radio:
            self.wiring.lose_frames()

    def unwire(self) -> None:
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
        self.wiring.remove_link(a, b)

    def enter(self, node: str) -> list[str]:
        return self.wiring.enter(node)

    def link_arguments(self, node: str) -> list[str]:
        arguments = [
            f"--interface={self.wiring.interface(neighbour)}{self.link_options(node, neighbour)}"
            for neighbour in self.topology.costs[node]
        ]
        if self.settings.mode == "full":
            arguments += [f"--announce={prefix}" for prefix in self.plan.prefixes(node)]
            arguments.append("--install-routes")
        return arguments

    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        return {"interface": self.wiring.interface(neighbour)}

    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        self.wiring.set_link(a, b, fault)
