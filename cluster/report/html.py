"""The report: one page that holds its own style, scripts and data, and may load nothing else."""

import base64
import hashlib
import json
from importlib.resources import files
from string import Template
from typing import Any

from cluster.report.brief import leading_details
from cluster.report.document import node_facts
from cluster.report.metrics import METRICS, available, default_metric, ranked
from cluster.report.result import Result
from cluster.verify.checks import as_number, printable
from meshnode import __version__

FORMAT = 1

VIEW = (
    *("layout.js", "geography.js", "reach.js", "network.js"),  # computing
    *("symbols.js", "names.js", "paint.js", "gestures.js", "map.js"),  # the canvas
    *("parts.js", "chart.js", "legend.js", "facts.js", "lists.js", "nodes.js", "links.js"),
    *("whatif.js", "view.js"),
)
"""These draw whatever `ReportView.update` is given. `embedded.js` gives it the page's own data."""


def page_data(result: Result, metric: str | None = None) -> dict[str, Any]:
    """Return what the page shows. Nodes are a list, since any text is an id, `__proto__` too."""
    topology, metrics = result.topology, available(result.nodes) or ["degree"]
    everyone = {node: result.nodes.get(node, {}) for node in topology.nodes}
    metric = metric or default_metric(result.nodes)
    nodes = []
    for node in ranked(everyone, metric):
        reported = everyone[node]
        numbers = {name: _rounded(reported.get(name)) for name in metrics}
        words = {k: v for k in ("role", "critical_node") if isinstance(v := reported.get(k), str)}
        facts = {"label": topology.labels.get(node, ""), **node_facts(topology, node)}
        nodes.append({"id": node, **facts, "values": numbers | words})
    return {
        "format": FORMAT,
        "generator": f"meshnode {__version__}, report format {FORMAT}",
        "title": printable(topology.name) or "Network",
        "summary": _summary(result),
        "failed": result.failed,
        "notices": [f"Note on the input: {notice}" for notice in topology.notices],
        "metric": metric if metric in metrics else metrics[0],
        "metrics": [{"key": name, **METRICS[name]._asdict()} for name in metrics],
        "nodes": nodes,
        "links": list(topology.links()),
        "link_details": result.document.get("link_details", []),
        "findings": [
            {name: value for name, value in vars(finding).items() if name != "data"}
            | {"lead": leading_details(finding)}
            for finding in result.findings
        ],
        "errors": [pair for pair in result.errors or () if as_number(pair[1]) is not None],
    }


def write_page(data: dict[str, Any], *, live: bool = False) -> str:
    """A `live` page keeps fetching new data from where it was served."""
    style = _asset("page.css")
    script = "\n".join(map(_asset, (*VIEW, "embedded.js", *["live.js"] * live)))
    policy = f"default-src 'none'; style-src {_digest(style)}; script-src {_digest(script)}"
    if live:
        policy += "; connect-src 'self'"
    # Without "<", nothing in the data can end its script element or open a comment.
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return Template(_asset("page.html")).substitute(
        policy=policy, format=FORMAT, style=style, script=script, data=text
    )


def _summary(result: Result) -> str:
    document, nodes, links = result.document, len(result.topology.costs), result.topology.link_count
    size = f"{nodes:,} node{'s' * (nodes != 1)}, {links:,} link{'s' * (links != 1)}."
    if "converged" not in document:
        return f"{size} Computed centrally."
    if result.failed:
        return f"{size} Not verified: these are the nodes' last reports, and may be wrong."
    kind = "simulated nodes" if document.get("simulated") else "nodes"
    return f"{size} Reported by the {kind}, and verified exact."


def _rounded(value: object) -> float | None:
    number = as_number(value)
    return None if number is None else float(f"{number:.10g}")


def _asset(name: str) -> str:
    return (files("cluster.report") / "page" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
