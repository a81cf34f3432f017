"""Who loses the way to every gateway when one node or link fails.

Join all gateways to one more node, the Internet, and root the block tree there. A node's failure
then takes the uplink from exactly the nodes below it, so one search answers for all failures.
"""

from collections.abc import Iterable
from typing import NamedTuple

from cluster.reference.blocks import block_tree
from cluster.topology.model import Topology


class Loss(NamedTuple):
    nodes: int = 0
    clients: int = 0


def online(topology: Topology) -> Topology:
    """Return the network without its offline nodes, whose links carry nothing."""
    if not topology.offline:
        return topology
    rest = topology.copy()
    for node in topology.offline:
        rest.remove_node(node)
    return rest


class Uplinks:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology = online(topology)
        self.gateways = gateways = topology.gateways
        self.internet = "~" * (max(map(len, topology.costs), default=0) + 1)
        """An id that no node has."""
        # Sorted, so that ties fall the same way however a file is ordered.
        self.graph = {node: sorted(near) for node, near in topology.costs.items()}
        self.graph[self.internet] = sorted(gateways)
        for gateway in gateways:
            self.graph[gateway].append(self.internet)
        tree = block_tree(self.graph, self.internet)
        self.served = set(tree.nodes[1:])
        """The nodes that reach a gateway, and the gateways."""
        self.blocks: dict[str, list[list[str]]] = {}
        """The members of the blocks that each node heads."""
        self.of_block: dict[str, Loss] = {}
        """All that lies in or behind such a block, by its first member."""
        self.of_node: dict[str, Loss] = {}
        """What a node's failure costs the others, where it costs something."""
        self.of_link: dict[tuple[str, str], Loss] = {}
        """The same for links, with the end nearer the gateways first."""
        sizes = tree.sizes()[1]
        clients = tree.hanging({node: topology.clients.get(node, 0) for node in tree.nodes})[1]
        for (head, members), size, users in zip(tree.blocks, sizes, clients, strict=True):
            if head != self.internet:
                self.blocks.setdefault(head, []).append(members)
                self.of_block[members[0]] = Loss(size, users)
                so_far = self.of_node.get(head, Loss())
                self.of_node[head] = Loss(so_far.nodes + size, so_far.clients + users)
                if len(members) == 1:
                    self.of_link[head, members[0]] = Loss(size, users)

    def with_all_behind(self, nodes: Iterable[str]) -> list[str]:
        """Return the nodes, then those that depend on them, the outermost last."""
        found = list(nodes)
        for node in found:
            for members in self.blocks.get(node, ()):
                found.extend(members)
        return found

    def link_loss(self, a: str, b: str) -> Loss:
        return self.of_link.get((a, b)) or self.of_link.get((b, a)) or Loss()

    def loss(self, nodes: Iterable[str]) -> Loss:
        clients = [self.topology.clients.get(node, 0) for node in nodes]
        return Loss(len(clients), sum(clients))

    def is_vpn(self, a: str, b: str) -> bool:
        """Whether this is a tunnel to a gateway, which a node can usually dial again elsewhere."""
        return self.topology.types.get((a, b)) == "tunnel" and not self.gateways.isdisjoint((a, b))
