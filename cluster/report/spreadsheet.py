"""CSV in which no name is run as a formula."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping

from cluster.reference import FIELDS
from cluster.report.document import node_facts
from cluster.report.links import LINK_FIELDS
from cluster.report.metrics import ranked
from cluster.report.result import Result

# Where the semicolon is the separator, a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@－＝＋＠])""")


def write_csv(result: Result, by: str | None = None) -> str:
    """Return a row for each node, the highest first."""
    fields = dict.fromkeys([*FIELDS, *(name for row in result.nodes.values() for name in row)])
    rows = []
    for node in ranked(result.nodes, by):
        facts = node_facts(result.topology, node)
        if "position" in facts:
            facts["latitude"], facts["longitude"] = facts.pop("position") or (None, None)
        values = {name: result.nodes[node].get(name) for name in fields}
        rows.append({"id": node, "label": result.topology.labels.get(node)} | values | facts)
    return _csv(rows[0] if rows else ["id", "label", *fields], rows)


def write_links_csv(result: Result) -> str:
    """Return a row for each link, the busiest first."""
    labels = result.topology.labels
    rows = [
        row | {f"{end}_label": labels.get(row[end]) for end in ("source", "target")}
        for row in result.document.get("link_details", ())
    ]
    rows.sort(key=lambda row: (-row.get("gateway_load", 0), -row.get("load", 0)))
    columns = ["source", "target", "source_label", "target_label", "type"]
    columns += ["cost_out", "cost_in", "quality_out", "quality_in"]
    return _csv(columns + [k for k in LINK_FIELDS if any(k in row for row in rows)], rows)


def _csv(columns: Collection[str], rows: Iterable[Mapping[str, object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        cells = map(row.get, columns)
        writer.writerow(_FORMULA.sub(r"\1'", c) if isinstance(c, str) else c for c in cells)
    return text.getvalue()
