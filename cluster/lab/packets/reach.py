"""`ping --all`: a packet from every working node to every other.

Each direction is judged where the packet arrives, so a fault on the way back blames the right pair.
"""

import time
from dataclasses import dataclass

from cluster.backends.network import Network
from cluster.errors import InputError
from cluster.lab.packets.sockets import Exchange, namespaces, routed


@dataclass(frozen=True)
class Reach:
    """True only if every node reached every other."""

    nodes: list[str]
    unreachable: dict[str, list[str]]
    """For each node that missed any, those that none of its packets reached."""
    seconds: float

    @property
    def pairs(self) -> int:
        return len(self.nodes) * (len(self.nodes) - 1)

    def __bool__(self) -> bool:
        return not self.unreachable


def ping_all(network: Network, ipv4: bool = False, count: int = 3) -> Reach:
    """Try each ordered pair until a packet arrives, `count` times at most."""
    backend, began = routed(network, "ping --all"), time.monotonic()
    if count < 1:
        raise InputError(f"count must be 1 or more, not {count}")
    nodes = backend.current().nodes
    backend.check_family(ipv4)
    address = backend.plan.ipv4 if ipv4 else backend.plan.ipv6
    names = {node: b"%d" % number for number, node in enumerate(nodes)}
    missing = [(a, b) for a in nodes for b in nodes if a != b]
    with Exchange() as exchange:
        paths = namespaces(backend, nodes)
        sockets = {node: exchange.listen(node, paths[node], address(node)) for node in nodes}
        ports = {node: opened.getsockname() for node, opened in sockets.items()}
        for _ in range(count):
            if not missing:
                break
            for a, b in missing:
                exchange.send(sockets[a], names[a], ports[b])
            exchange.finish()
            missing = [(a, b) for a, b in missing if (names[a], b) not in exchange.heard]
    unreachable: dict[str, list[str]] = {}
    for a, b in missing:
        unreachable.setdefault(a, []).append(b)
    return Reach(nodes, unreachable, time.monotonic() - began)
