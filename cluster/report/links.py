"""Each link's type, quality both ways, round trip and cost, as the JSON and the page show them."""

from collections.abc import Mapping
from typing import Any

from cluster.topology import Topology
from cluster.verify.checks import as_number
from cluster.verify.radio import reported_link
from meshnode.cost import UNIT
from meshnode.protocol import LINK_TYPES

Links = Mapping[tuple[str, str], Mapping[str, Any]]
"""What a node says of its link to a neighbour, by (node, neighbour)."""
LINK_FIELDS = ("load", "gateway_load", "uplink_cut", "clients_cut")


def reported_loads(
    statuses: Mapping[str, Any], topology: Topology, a: str, b: str
) -> dict[str, float]:
    """Add what the two ends say that they send. A field that either lacks is left out."""

    def sent(node: str, neighbour: str, field: str) -> float | None:
        value: object = statuses
        for key in node, "neighbours", neighbour, field:
            value = value.get(key) if isinstance(value, Mapping) else None
        return as_number(value)

    loads = {}
    for field in ("load", "gateway_load") if topology.gateways else ("load",):
        there, back = sent(a, b, field), sent(b, a, field)
        if there is not None and back is not None:
            loads[field] = there + back
    return loads


def links_of(statuses: Mapping[str, object], topology: Topology) -> Links:
    ways = ((a, b) for a, neighbours in topology.costs.items() for b in neighbours)
    return {(a, b): reported_link(statuses.get(a), b) for a, b in ways}


def reported_details(topology: Topology, links: Links) -> list[dict[str, Any]]:
    """Return a row for each link, with None for whatever neither end has reported."""
    rows = []
    for a, b in topology.links():
        here, there = links.get((a, b), {}), links.get((b, a), {})
        kinds = [end["type"] for end in (here, there) if end.get("type") in LINK_TYPES]
        rows.append(
            {
                "source": a,
                "target": b,
                "type": "/".join(dict.fromkeys(kinds)) or None,
                # The receiver counts what arrives, so its word is the fresher.
                "quality_out": _first(there.get("quality_in"), here.get("quality_out")),
                "quality_in": _first(here.get("quality_in"), there.get("quality_out")),
                "round_trip": _first(here.get("round_trip"), there.get("round_trip")),
                "cost_out": _first(here.get("cost")),
                "cost_in": _first(there.get("cost")),
                "doubted_out": here.get("doubted") is True,
                "doubted_in": there.get("doubted") is True,
                "on_probation": any(end.get("on_probation") is True for end in (here, there)),
            }
        )
    return rows


def file_details(topology: Topology) -> list[dict[str, Any]]:
    """Return the same rows from a topology alone."""
    links = {
        (a, b): {
            "type": topology.types.get((a, b)),
            "quality_out": topology.qualities.get((a, b)),
            "cost": cost / UNIT,
        }
        for a, neighbours in topology.costs.items()
        for b, cost in neighbours.items()
    }
    return reported_details(topology, links)


def _first(*values: object) -> float | None:
    return next((round(n, 6) for n in map(as_number, values) if n is not None), None)
