"""CSV in which no name is run as a formula."""

import csv
import io
import re

from cluster.reference import FIELDS
from cluster.report.metrics import ranked
from cluster.report.result import Result

# Where the semicolon is the separator, a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@－＝＋＠])""")


def write_csv(result: Result, by: str | None = None) -> str:
    """Return a row for each node, the highest first."""
    fields = dict.fromkeys([*FIELDS, *(name for row in result.nodes.values() for name in row)])
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["id", "label", *fields])
    for node in ranked(result.nodes, by):
        row = [node, result.topology.labels.get(node), *map(result.nodes[node].get, fields)]
        writer.writerow(_FORMULA.sub(r"\1'", c) if isinstance(c, str) else c for c in row)
    return text.getvalue()
