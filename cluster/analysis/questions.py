"""The operator's questions in the introduction of Nanda and Kotz (2008)."""

from collections.abc import Mapping
from typing import Any

from cluster.analysis import cuts
from cluster.analysis.finding import Finding
from cluster.analysis.network import Network
from cluster.topology.model import Topology


def find(topology: Topology, nodes: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """Answer the questions from each node's fields, whether analysed or reported by a run."""
    if not topology.costs:
        return []
    network = Network(topology, nodes)
    second = cuts.second_failures(network)
    return [
        cuts.cut_points(network),
        cuts.bridges(network),
        cuts.next_cut_points(network, second),
    ]
