"""One operating-system process per node, linked by UDP ports on loopback. Needs no root."""

from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from pathlib import Path

from cluster.backends import host, tap
from cluster.backends.local import LocalBackend
from cluster.model import store
from cluster.model.faults import LinkFault


class ProcessBackend(LocalBackend):
    leaves_traces = False

    @cached_property
    def _claims(self) -> ExitStack:
        return ExitStack()

    def wire(self) -> None:
        self._claim_ports(len(self.topology.costs))

    async def add_node(self, node: str) -> None:
        self._claim_ports(len(self.topology.numbers))

    def _claim_ports(self, total: int) -> None:
        ports = self.record.made.setdefault("ports", [])
        # The port of a lab's killed node looks free, and the node needs it back.
        reserved = {port for lab in store.readable() for port in lab.made.get("ports", ())}
        # Starting anywhere makes a clash with such a port of another user's lab unlikely.
        offset = int(self.record.token, 16)
        ports += host.claim_ports(total - len(ports), self._claims, {*reserved, *ports}, offset)
        self.record.save()

    def unwire(self) -> None:
        self._claims.close()

    def _address(self, node: str) -> str:
        return f"{host.LOOPBACK}:{self.record.made['ports'][self.plan.numbers[node]]}"

    def link_arguments(self, node: str) -> list[str]:
        return [
            f"--listen={self._address(node)}",
            *(
                f"--peer={self._address(peer)}{self.link_options(node, peer)}"
                for peer in self.topology.costs[node]
            ),
        ]

    def capture(self, a: str, b: str, path: Path) -> AbstractContextManager[None]:
        ports = (self.record.made["ports"][self.plan.numbers[end]] for end in (a, b))
        return tap.copying(tap.tap_ports(*ports), path)

    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        return {"peer": self._address(neighbour)}

    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        for node, neighbour in (a, b), (b, a):
            await self.tell(node, neighbour, {"command": "impair", "carrier": fault != "down"})
