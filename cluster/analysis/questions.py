"""The operator's questions in the introduction of Nanda and Kotz (2008)."""

from collections.abc import Mapping
from typing import Any

from cluster.analysis import cuts, importance
from cluster.analysis.finding import Finding
from cluster.analysis.network import Network
from cluster.analysis.new_link import new_link
from cluster.analysis.reboot import reboot_order
from cluster.analysis.resilience import failures_to_split
from cluster.topology.model import Topology


def find(topology: Topology, nodes: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """Answer the questions from each node's fields, whether analysed or reported by a run."""
    from cluster.analysis.eigenvector import eigenvector  # loads numpy

    if not topology.costs:
        return []
    network = Network(topology, nodes)
    second = cuts.second_failures(network)
    if all("eigenvector" in nodes.get(node, ()) for node in topology.costs):
        centrality = {node: nodes[node]["eigenvector"] for node in topology.costs}
    else:
        centrality = eigenvector(network.graph)
    return [
        cuts.cut_points(network),
        cuts.bridges(network),
        cuts.next_cut_points(network, second),
        importance.bridging_nodes(network),
        failures_to_split(network, second),
        importance.most_important(network, centrality),
        importance.least_important(network, centrality),
        new_link(network),
        reboot_order(network, importance.ranking(network, centrality)),
    ]
