"""A radio channel out of namespaces: each node has one interface, which all its neighbours hear.

The nodes are wired as a star around one more namespace, the air. There nftables hands each frame
to those of the sender's neighbours that are to hear it.
"""

import math
import subprocess
from ipaddress import IPv6Address
from pathlib import Path

from benchmarks.race.routes import RouteWatch
from benchmarks.radio.course import Qualities
from cluster.backends.wiring import Wiring, tool
from cluster.errors import ClusterError
from cluster.topology import Topology
from cluster.topology.radio import unicast_delivery
from meshnode.cost import UNIT
from meshnode.runtime.kernel.routes import KernelRoute

AIR = "the air"
DRAWS = 1_000_000


class Channel(Wiring):
    def __init__(self, radios: Topology, token: str) -> None:
        star = Topology(costs={node: {} for node in radios.nodes})
        for node in radios.nodes:
            star.add_link(node, AIR, UNIT)
        super().__init__(star, token)
        self.radios = radios
        self.radio = self.interface(AIR)
        """The name of every node's interface."""
        self._qualities: Qualities = {}

    def link_local(self, node: str) -> IPv6Address:
        return IPv6Address("fe80::1") + self.plan.numbers[node]

    def build(self) -> None:
        super().build()
        silence = Path("/proc/sys/net/ipv6/conf/all/disable_ipv6")
        self.in_each([AIR], lambda _: silence.write_text("1"))
        chains = (
            f"add chain netdev air {name} "
            f'{{ type filter hook ingress device "{name}" priority 0; policy drop; }}'
            for name in map(self.interface, self.radios.nodes)
        )
        self._nft(["add table netdev air", *chains])
        self.in_each(self.radios.nodes, self._address)
        self.set_qualities(self.radios.qualities)

    def set_qualities(self, qualities: Qualities) -> None:
        """Change them all at one instant."""
        senders = {a for (a, b), q in qualities.items() if self._qualities.get((a, b)) != q}
        lines = []
        for a in senders:
            chain = f"netdev air {self.interface(a)}"
            lines.append(f"flush chain {chain}")
            for b in self.radios.costs[a]:
                for frames, share in (
                    ("& 01:00:00:00:00:00 == 01:00:00:00:00:00", qualities[a, b]),
                    (self._mac(b), unicast_delivery(qualities[a, b])),
                ):
                    if wins := round(share * DRAWS):
                        luck = f"numgen random mod {DRAWS} <= {wins - 1}"
                        copy = f'dup to "{self.interface(b)}"'
                        lines.append(f"add rule {chain} ether daddr {frames} {luck} {copy}")
        if lines:
            self._nft(lines)
        self._qualities = qualities

    def _mac(self, node: str) -> str:
        return "02:" + self.plan.numbers[node].to_bytes(5).hex(":")

    def _address(self, node: str) -> None:
        """Neighbour entries are permanent, since lost solicitations would add to a link's loss."""
        device = f"dev {self.radio}"
        lines = [
            f"link set {device} down",
            f"link set {device} address {self._mac(node)} addrgenmode none",
            f"link set {device} up",
            f"address add {self.link_local(node)}/64 {device} nodad",
            *(
                f"neighbour add {self.link_local(n)} lladdr {self._mac(n)} {device} nud permanent"
                for n in self.radios.costs[node]
            ),
        ]
        _feed([tool("ip"), "-batch", "-"], lines)

    def _nft(self, lines: list[str]) -> None:
        self.in_each([AIR], lambda _: _feed([tool("nft"), "-f", "-"], lines))


class ChannelWatch(RouteWatch):
    """Tells next hops by their addresses, and decodes nothing until `catch_up`."""

    lull = backlog = math.inf

    def __init__(self, channel: Channel) -> None:
        super().__init__(channel)
        self._nodes = {channel.link_local(node).packed: node for node in channel.radios.nodes}

    def _hops(self, node: str, route: KernelRoute) -> frozenset[str]:
        return frozenset(self._nodes[gateway.address] for gateway in route.gateways)


def _feed(command: list[str], lines: list[str]) -> None:
    text = "\n".join(lines) + "\n"
    done = subprocess.run(command, input=text, text=True, capture_output=True, process_group=0)
    if done.returncode:
        raise ClusterError(f"{Path(command[0]).name} failed: {done.stderr.strip()}")
