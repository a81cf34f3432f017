"""The numbers and addresses of a topology's nodes and links, the same on every backend."""

from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network

from cluster.errors import InputError
from cluster.topology import Topology

IPV6 = IPv6Network("fd74:36::/64")
IPV4 = IPv4Network("198.18.0.0/16")
"""Set aside for network tests (RFC 2544), so Docker's and a site's own subnets keep clear of it."""


class AddressPlan:
    """Nodes and links count from 0, in the topology's order. Node n has host address n + 1.

    In a lab that was edited, each keeps the number that it first had.
    """

    def __init__(self, topology: Topology) -> None:
        pinned = topology.numbers
        self.numbers = {node: pinned.get(node, place) for place, node in enumerate(topology.nodes)}
        self._links = topology.link_numbers or {link: n for n, link in enumerate(topology.links())}

    def pin(self, topology: Topology) -> None:
        """Write the numbers into the topology, so that they outlast a change to it."""
        topology.numbers |= self.numbers
        topology.link_numbers |= self._links

    def link(self, a: str, b: str) -> int:
        """Return the link's number, the same from both ends."""
        return self._links[min(a, b), max(a, b)]

    def ipv6(self, node: str) -> IPv6Address:
        return IPV6[self.numbers[node] + 1]

    def ipv4(self, node: str) -> IPv4Address:
        if len(self.numbers) > IPV4.num_addresses - 2:
            raise InputError(f"{IPV4} has too few addresses for {len(self.numbers)} nodes")
        return IPV4[self.numbers[node] + 1]

    def prefixes(self, node: str) -> list[str]:
        """Return what the node has on its loopback interface, and announces."""
        return [f"{self.ipv6(node)}/128", f"{self.ipv4(node)}/32"]
