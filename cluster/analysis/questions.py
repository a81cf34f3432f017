"""The operator's questions in the introduction of Nanda and Kotz (2008)."""

from collections.abc import Iterable, Mapping
from typing import Any

from cluster.analysis import cuts, importance, internet
from cluster.analysis.finding import Finding
from cluster.analysis.network import Network
from cluster.analysis.new_link import MAX_DISTANCE, new_link
from cluster.analysis.reboot import reboot_order
from cluster.analysis.resilience import failures_to_split
from cluster.topology.model import Topology


def find(
    topology: Topology, nodes: Mapping[str, Mapping[str, Any]], max_distance: float = MAX_DISTANCE
) -> list[Finding]:
    """Answer the questions from each node's fields, whether analysed or reported by a run."""
    from cluster.analysis.eigenvector import eigenvector  # loads numpy

    if not topology.costs:
        return []
    network = Network(topology, nodes)
    opening = [split] if (split := internet.split(network)) else []
    if not network.graph:
        return opening
    if topology.gateways:
        opening += internet.uplink_findings(network)
    second = cuts.second_failures(network)
    if all("eigenvector" in nodes.get(node, ()) for node in topology.costs):
        centrality = {node: nodes[node]["eigenvector"] for node in topology.costs}
    else:
        centrality = eigenvector(network.graph)
    return [
        *opening,
        cuts.cut_points(network),
        cuts.bridges(network),
        cuts.next_cut_points(network, second),
        importance.bridging_nodes(network),
        failures_to_split(network, second),
        importance.most_important(network, centrality),
        importance.least_important(network, centrality),
        new_link(network, max_distance),
        reboot_order(network, importance.ranking(network, centrality)),
    ]


def most_pressing(findings: Iterable[Finding]) -> list[Finding]:
    """Return the findings that an operator acts on, in the order in which to read them.

    A split that is there already comes first. With gateways, what counts next is who loses the
    uplink. Without, it is the single failures that split the network, or else how many that takes.
    The links that would help follow, or go before those if they would join parts.
    """
    by_key = {finding.key: finding for finding in findings}

    def that_name_something(*keys: str) -> list[Finding]:
        return [f for key in keys if (f := by_key.get(key)) and (f.nodes or f.links)]

    split = [by_key["split"]] if "split" in by_key else []
    if "gateways" in by_key:
        return split + [by_key[k] for k in ("uplink_nodes", "uplink_links", "new_link", "gateways")]
    weak_points = that_name_something("cut_points", "bridges")
    if not weak_points and "failures_to_split" in by_key:
        weak_points = [by_key["failures_to_split"], *that_name_something("next_cut_points")]
    remedy = that_name_something("new_link")
    if remedy and remedy[0].data["options"][0]["measure"] == "connected_pairs":
        return split + remedy + weak_points
    if "new_link" in by_key and by_key["new_link"].data["max_distance"] is not None:
        remedy = [by_key["new_link"]]  # it is news that none is in reach
    return split + weak_points + remedy
