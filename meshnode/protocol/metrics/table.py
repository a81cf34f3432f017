"""The one list of metrics.

The summary, the status, the Prometheus text, the collector's checks and the reports all follow it.
A new metric is a function of a `View` in a file of its own, an entry at the end of `METRICS`, and
a reference in `cluster/reference/`.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from meshnode.protocol.metrics import bridging, stranded
from meshnode.protocol.metrics.view import View

Kind = Literal["count", "amount", "role", "id"]


class Metric(NamedTuple):
    name: str
    title: str
    """Heads its column."""
    meaning: str
    measure: Callable[[View], Any] | None = None
    """Its value travels in the node's summary."""
    derive: Callable[[Mapping[str, Any]], Any] | None = None
    """In place of `measure`: each reader works it out from the measured values."""
    kind: Kind = "amount"
    decimals: int = 1
    reach: int | None = None
    """For a local metric: the links of the nodes within this many hops decide it."""
    needs_routes: bool = False
    """It is null in local mode."""
    verified: bool = True
    """The collector has a reference for it."""


# A summary names its values by position, so entries are never removed, reordered or put between.
METRICS = [
    Metric(
        "degree",
        "Links",
        "how many neighbours the node has",
        lambda view: len(view.neighbours),
        kind="count",
        decimals=0,
        reach=0,
    ),
    Metric(
        "load",
        "Load",
        "traffic it forwards when every node sends to every other",
        lambda view: view.router.load,
        needs_routes=True,
    ),
    Metric(
        "betweenness",
        "Betweenness",
        "pairs of other nodes whose shortest paths cross it",
        lambda view: view.router.betweenness,
        needs_routes=True,
    ),
    Metric(
        "ego_betweenness",
        "Ego",
        "betweenness among the node and its neighbours",
        lambda view: bridging.ego_betweenness(view.neighbourhood.ego_graph()),
        reach=1,
    ),
    Metric(
        "bridging_coefficient",
        "Coefficient",
        "high where its neighbours have more links",
        lambda view: bridging.bridging_coefficient(view.neighbourhood.neighbour_degrees().values()),
        decimals=3,
        reach=1,
    ),
    Metric(
        "lbc",
        "LBC",
        "high where it bridges well-connected groups of nodes",
        derive=lambda values: values["ego_betweenness"] * values["bridging_coefficient"],
        decimals=2,
        reach=1,
    ),
    Metric(
        "bridging",
        "Bridging",
        "betweenness times the bridging coefficient",
        derive=lambda values: values["betweenness"] * values["bridging_coefficient"],
        decimals=2,
        needs_routes=True,
    ),
    Metric(
        "dance",
        "DANCE",
        "how well connected the nodes within two hops are",
        lambda view: view.dance_score,
        kind="count",
        decimals=0,
        reach=2,
    ),
    Metric("role", "Role", "its DANCE role", lambda view: view.dance.role, kind="role"),
    Metric(
        "critical_node",
        "Region",
        "the critical node that it leads to",
        lambda view: view.dance.critical_node,
        kind="id",
    ),
    Metric(
        "stranded_load",
        "Stranded",
        "the part of the load that has no way round the node",
        lambda view: stranded.stranded_load(view.id, view.router, view.routers),
        needs_routes=True,
        verified=False,
    ),
    Metric(
        "routed_load",
        "Routed",
        "load along the kernels' routes, as reported: not verified",
        lambda view: view.following.load if view.following else None,
        needs_routes=True,
        verified=False,
    ),
    Metric(
        "gateway_load",
        "To gateway",
        "traffic it forwards when every node sends to its nearest gateway",
        lambda view: view.uplink.load,
        needs_routes=True,
    ),
]

MEASURED = [metric for metric in METRICS if metric.measure]
NUMERIC = [metric for metric in METRICS if metric.kind in ("count", "amount")]
VERIFIED = [metric for metric in METRICS if metric.verified]

EVERY_RELEASE = 12
LATER = METRICS[EVERY_RELEASE:]
"""The metrics that a node of an earlier release lacks, and is no worse a neighbour for."""
