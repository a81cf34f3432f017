"""Which nodes of a network are its gateways, and the flags that make them so."""

from collections.abc import Iterable

from cluster.errors import InputError
from cluster.topology import Topology
from cluster.topology.names import find_node


def add_gateways(topology: Topology, nodes: Iterable[str], mode: str = "full") -> None:
    """Make the nodes with these ids or names gateways too, or raise InputError."""
    if isinstance(nodes, str):
        raise InputError(f"gateways is a list of ids, such as {[nodes]!r}")
    for name in nodes:
        if mode == "local":
            raise InputError("a gateway needs routes, and local mode has none")
        node = find_node(topology, str(name), "gateway")
        if node in topology.offline:
            raise InputError(f"gateway: the topology marks {name!r} as offline")
        topology.gateways.add(node)


def gateway_arguments(topology: Topology, node: str, mode: str, installs: bool) -> list[str]:
    """Return flags of `meshnode start`. A node that `installs` has a kernel table of its own."""
    if mode != "full" or not topology.gateways:
        return []
    announced = ["--announce=0.0.0.0/0", "--announce=::/0"] if node in topology.gateways else []
    return [*announced, *(["--accept-default"] if installs else [])]
