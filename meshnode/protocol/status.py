"""What a node knows, as plain data for JSON. docs/meshnode.md lists the fields."""

from typing import Any

from meshnode.cost import UNIT
from meshnode.prefixes import format_prefix
from meshnode.protocol.forwarding import transit_warnings
from meshnode.protocol.metrics.dance import CRITICAL
from meshnode.protocol.metrics.table import METRICS
from meshnode.protocol.node import Node, duplicate_warning
from meshnode.protocol.session.link import Link
from meshnode.protocol.summaries.summary import Summary

FORMAT = 1


def pulse(node: Node) -> dict[str, Any]:
    return {"id": node.id, "boot": node.boot, "revision": node.revision, "settled": node.settled}


def status(node: Node, now: float) -> dict[str, Any]:
    settings, scores = node.settings, node.scores()
    fields = scores.fields()
    routes = dict(sorted(node.router.reachable()))
    summaries = {key: summary for key in routes if (summary := node.directory.get(key))}
    full, sent = settings.mode == "full", node.router.load_sent()
    if full:
        summaries[node.id] = Summary(node.tables.prefixes, settings.traffic, scores, None)
    else:
        fields |= {metric.name: None for metric in METRICS if metric.needs_routes}
    critical_nodes = [key for key, _ in node.criticals.reachable()]
    if scores.role == CRITICAL:
        critical_nodes.append(node.id)
    duplicates = {*node.duplicates, *(s.duplicate for s in summaries.values() if s.duplicate)}
    return {
        "format": FORMAT,
        **pulse(node),
        "unchanged_for": now - node.changed_at,
        "mode": settings.mode,
        "score": settings.score,
        "traffic": settings.traffic,
        "timers": settings.timers,
        "hello_interval": node.schedule.interval,
        "keys": len(node.keys or ()),
        **fields,
        "critical_nodes": sorted(critical_nodes),
        "neighbours": {
            key: {
                "cost": n.link.cost / UNIT,
                "load": sent.get(key, 0.0) if full else None,
                "gateway_load": node.tables.uplink.sent_to(key) if full else None,
                "links": [_link(link) for link in n.links],
            }
            for key, n in sorted(node.neighbours.items())
        },
        "routes": {
            key: {
                "distance": route.distance / UNIT,
                "next_hops": sorted([hop.id for hop in route.next_hops]),
            }
            for key, route in routes.items()
        },
        "network": {
            key: {
                **summary.scores.fields(),
                "traffic": summary.traffic,
                "prefixes": list(map(format_prefix, node.prefixes_of(key) or ())),
                "gateway": summary.is_gateway,
            }
            for key, summary in summaries.items()
            if summary.scores
        },
        "warnings": [
            *map(duplicate_warning, sorted(duplicates)),
            *(text for n in node.neighbours.values() for text in node.mismatches(n.link)),
            *transit_warnings(node),
            *node.sensing.warnings(now).values(),
            *node.journal.warnings(now),
        ],
        "counters": dict(node.journal.counters),
    }


def _link(link: Link) -> dict[str, Any]:
    inward, outward = link.qualities
    return {
        "address": str(link.address),
        "interface": link.address.interface or None,
        "type": link.kind,
        "cost": link.cost / UNIT,
        "configured_cost": link.configured_cost / UNIT,
        "quality_in": inward,
        "quality_out": outward,
        "measured_by": "multicast" if link.by_multicast else "unicast",
        "loss": link.liveness.loss_here / 100,
        "round_trip": link.round_trip,
        "doubted": link.doubted,
        "on_probation": link.on_probation,
    }
