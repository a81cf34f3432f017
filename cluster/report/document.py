"""The document that `--json` prints."""

from typing import Any

from cluster.reference import FIELDS
from cluster.report.links import links_of, reported_details, reported_loads
from cluster.topology.model import Topology
from cluster.verify.checks import json_safe
from cluster.verify.collector import Verdict

FORMAT = 1
MAX_MISMATCHES = 1000
"""One wrong value shows in every node's view, so a failed run can have millions."""


def reported_fields(topology: Topology) -> tuple[str, ...]:
    return (*FIELDS, "gateway_load") if topology.gateways else FIELDS


def gateways_entry(topology: Topology) -> dict[str, list[str]]:
    return {"gateways": sorted(topology.gateways)} if topology.gateways else {}


def node_facts(topology: Topology, node: str) -> dict[str, Any]:
    """Return what the topology says of a node. A key is absent if it says that of no node."""
    facts: dict[str, Any] = {}
    if topology.gateways:
        facts["gateway"] = node in topology.gateways
    if topology.offline:
        facts["offline"] = node in topology.offline
    if topology.positions:
        facts["position"] = list(topology.positions.get(node, ())) or None
    if topology.clients:
        facts["clients"] = topology.clients.get(node)
    return facts


def run_document(verdict: Verdict, topology: Topology) -> dict[str, Any]:
    """Return what the nodes reported. A node that never answered is left out of `nodes`."""
    nodes = {
        node: {
            name: json_safe(verdict.statuses[node].get(name)) for name in reported_fields(topology)
        }
        for node in topology.nodes
        if node in verdict.statuses
    }
    for node, values in nodes.items():
        if (routed := verdict.statuses[node].get("routed_load")) is not None:
            values["routed_load"] = json_safe(routed)
    # Faults in a node's own values go before those in its tables, which mostly echo them.
    mismatches = sorted(verdict.mismatches, key=lambda mismatch: "[" in mismatch.field)
    return {
        "format": FORMAT,
        "converged": verdict.converged,
        "seconds": round(verdict.seconds, 3),
        "links": topology.link_count,
        "mismatches": [mismatch.as_json() for mismatch in mismatches[:MAX_MISMATCHES]],
        "mismatch_count": len(mismatches),
        "critical_nodes": sorted(n for n, values in nodes.items() if values["role"] == "critical"),
        **gateways_entry(topology),
        "nodes": nodes,
        "link_details": [
            row | reported_loads(verdict.statuses, topology, row["source"], row["target"])
            for row in reported_details(topology, links_of(verdict.statuses, topology))
        ],
    }
