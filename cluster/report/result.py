"""What every kind of output is made from."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from cluster.analysis import Analysis, find
from cluster.analysis.finding import Finding
from cluster.report.document import FORMAT, gateways_entry, node_facts, run_document
from cluster.report.links import LINK_FIELDS, file_details
from cluster.topology import Topology
from cluster.verify.collector import Verdict


@dataclass
class Result:
    topology: Topology
    nodes: dict[str, dict[str, Any]]
    critical_nodes: list[str]
    findings: list[Finding]
    document: dict[str, Any]
    """What `--json` prints, but for the findings."""
    errors: list[tuple[float, float]] | None = None
    """A run's (seconds, relative error of betweenness)."""

    @property
    def failed(self) -> bool:
        return self.document.get("converged") is False

    @property
    def link_fields(self) -> dict[tuple[str, str], dict[str, float]]:
        """The loads and cuts that are known of each link, with the lesser id first."""
        return {
            (row["source"], row["target"]): {
                k: row[k] for k in LINK_FIELDS if row.get(k) is not None
            }
            for row in self.document.get("link_details", ())
        }

    def as_json(self) -> dict[str, Any]:
        return self.document | {"findings": [asdict(finding) for finding in self.findings]}


def run_result(verdict: Verdict, topology: Topology, more: Mapping[str, Any]) -> Result:
    """Return what the nodes reported. Nothing is concluded from values that were not verified."""
    document = run_document(verdict, topology) | dict(more)
    nodes = document["nodes"]
    findings = find(topology, nodes) if verdict.converged and nodes else []
    return Result(topology, nodes, document["critical_nodes"], findings, document, verdict.errors)


def analysis_result(
    analysis: Analysis, settings: Mapping[str, Any], *, findings: bool = True, links: bool = True
) -> Result:
    """`settings` are the arguments that `analyze` was given. Findings and links take extra time."""
    topology, nodes, critical = analysis.topology, analysis.nodes, list(analysis.critical_nodes)
    details = file_details(topology) if links else []
    document = {
        "format": FORMAT,
        "settings": dict(settings),
        "links": topology.link_count,
        "critical_nodes": critical,
        **gateways_entry(topology),
        "nodes": {node: values | node_facts(topology, node) for node, values in nodes.items()},
        "link_details": [row | analysis.links[row["source"], row["target"]] for row in details],
    }
    return Result(topology, nodes, critical, analysis.findings if findings else [], document)
