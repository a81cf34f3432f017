"""What each score is called and means, and how nodes are ranked by one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from cluster.verify.checks import as_number
from meshnode.protocol.metrics.table import NUMERIC

Nodes = Mapping[str, Mapping[str, Any]]


class Metric(NamedTuple):
    title: str
    decimals: int
    meaning: str


_SHOWN_FIRST = ("degree", "betweenness", "load", "routed_load", "lbc", "dance", "bridging")
_OF_NODES = {m.name: Metric(m.title, m.decimals, m.meaning) for m in NUMERIC}

METRICS = {
    **{name: _OF_NODES[name] for name in _SHOWN_FIRST},
    **_OF_NODES,
    "uplink_cut": Metric("Uplink cut", 0, "other nodes that reach no gateway if it fails"),
    "clients_cut": Metric("Clients cut", 0, "the clients of those nodes"),
    "eigenvector": Metric("Eigenvector", 3, "high where its neighbours score high themselves"),
    "betweenness_endpoints": Metric("With ends", 1, "betweenness that counts its own paths too"),
    "betweenness_relative": Metric("Relative", 4, "betweenness as a share of the most possible"),
}


def available(nodes: Nodes) -> list[str]:
    """Return the metrics that some node has. Local mode lacks three, and a run the last five."""
    return [m for m in METRICS if any(values.get(m) is not None for values in nodes.values())]


def default_metric(nodes: Nodes) -> str:
    return "betweenness" if "betweenness" in available(nodes) else "lbc"


def ranked(nodes: Nodes, by: str | None = None) -> list[str]:
    """Return the ids, the highest first. DANCE and then the id break ties."""
    metric = by or default_metric(nodes)

    def order(node: str) -> tuple[float, float, str]:
        # Rounded, so that the last bit of a sum does not decide between equal nodes.
        first, second = (as_number(nodes[node].get(name)) or 0.0 for name in (metric, "dance"))
        return -float(f"{first:.10g}"), -second, node

    return sorted(nodes, key=order)
