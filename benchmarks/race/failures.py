"""What fails in the race, and how it is made to fail."""

import socket
import struct
from collections.abc import Collection
from dataclasses import dataclass
from random import Random

import networkx as nx

from cluster.backends.wiring import RTM_NEWLINK, Wiring
from cluster.errors import ClusterError, InputError
from cluster.reference import reference
from cluster.topology import Topology
from meshnode.runtime.kernel.interfaces import IFF_UP, IFINFO
from meshnode.runtime.kernel.netlink import CREATE, Netlink, attribute

KINDS = ("central", "node-silent", "node-carrier", "link-silent", "link-carrier")

RTM_NEWQDISC, RTM_DELQDISC, TCA_KIND, TC_H_ROOT = 36, 37, 1, 0xFFFFFFFF
TCMSG = struct.Struct("=BxxxiIII")  # family, interface, handle, parent, info

NOWHERE = ""
"""The next hop of traffic that is sent into a failed link."""


@dataclass(frozen=True)
class Failure:
    kind: str
    nodes: tuple[str, ...]
    """One node, or the two ends of a link."""

    def __str__(self) -> str:
        return f"{self.kind} {' - '.join(self.nodes)}"

    @property
    def victim(self) -> str | None:
        return self.nodes[0] if len(self.nodes) == 1 else None

    @property
    def silent(self) -> bool:
        return not self.kind.endswith("carrier")

    def ends(self, topology: Topology) -> list[tuple[str, str]]:
        """Return the interfaces to break, each as its node and the neighbour that it leads to."""
        if self.victim is not None:
            return [(self.victim, other) for other in topology.costs[self.victim]]
        a, b = self.nodes
        return [(a, b), (b, a)] if self.silent else [(a, b)]

    def usable(self, node: str, hops: Collection[str]) -> Collection[str]:
        """Return where a route's traffic goes while this failure lasts."""
        if self.victim is not None or node not in self.nodes:
            return hops
        others = [hop for hop in hops if hop not in self.nodes]
        if not self.silent and node == self.nodes[0]:
            return others  # the kernel skips an interface that is down, and tells nobody
        return others + [NOWHERE] * (len(hops) - len(others))


def _graph(topology: Topology) -> "nx.Graph[str]":
    graph = nx.Graph(list(topology.links()))
    if len(graph) < len(topology.costs) or not nx.is_connected(graph):
        raise InputError("the race needs a connected network")
    return graph


def victims(topology: Topology, count: int) -> list[str]:
    """Return the most central nodes that are not cut points."""
    cut_points = set(nx.articulation_points(_graph(topology)))
    values = reference(topology).nodes
    ranked = sorted(values, key=lambda node: (-values[node]["betweenness"], node))
    return [node for node in ranked if node not in cut_points][:count]


def choose(topology: Topology, central: int, nodes: int, links: int, seed: int) -> list[Failure]:
    """Draw failures that leave the rest connected. Each node and link drawn fails in both ways."""
    graph = _graph(topology)
    cut_points, bridges = set(nx.articulation_points(graph)), set(map(frozenset, nx.bridges(graph)))
    relays = sorted((node,) for node in graph if graph.degree[node] > 1 and node not in cut_points)
    spare = sorted(link for link in graph.edges if frozenset(link) not in bridges)
    failures = [Failure("central", (node,)) for node in victims(topology, central)]
    for what, among, count in (("node", relays, nodes), ("link", spare, links)):
        drawn = Random(seed).sample(among, len(among))[:count]
        failures += [
            Failure(f"{what}-{how}", one) for how in ("silent", "carrier") for one in drawn
        ]
    return failures


class Breaker:
    """Breaks interfaces by netlink. Starting `ip` or `nft` would blur the moment of failure."""

    def __init__(self, wiring: Wiring, failure: Failure) -> None:
        self._failure = failure
        self._ends: dict[str, tuple[Netlink, list[int]]] = {}
        ends = failure.ends(wiring.topology)

        def enter(node: str) -> None:
            names = [wiring.interface(other) for at, other in ends if at == node]
            self._ends[node] = Netlink(), [socket.if_nametoindex(name) for name in names]

        wiring.in_each(sorted({node for node, _ in ends}), enter)

    def set(self, broken: bool) -> None:
        for netlink, interfaces in self._ends.values():
            for error in netlink.execute([self._request(i, broken) for i in interfaces]).values():
                raise ClusterError(f"cannot stage {self._failure}: {error}")

    def close(self) -> None:
        for netlink, _ in self._ends.values():
            netlink.close()

    def _request(self, interface: int, broken: bool) -> tuple[int, int, bytes]:
        if not self._failure.silent:  # a veth loses carrier when its other end is down
            return RTM_NEWLINK, 0, IFINFO.pack(0, 0, interface, 0 if broken else IFF_UP, IFF_UP)
        root = TCMSG.pack(0, interface, 0, TC_H_ROOT, 0)
        if broken:
            return RTM_NEWQDISC, CREATE, root + attribute(TCA_KIND, b"blackhole\0")
        return RTM_DELQDISC, 0, root
