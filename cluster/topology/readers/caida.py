"""CAIDA's AS relationships: `AS|AS|relationship`, and in serial-2 also `|source`."""

import re

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import Source

NAME = "caida"

_ROW = re.compile(r"(\d+(?:\.\d+)?)[|\s]++(\d+(?:\.\d+)?)[|\s]++(-1|0|1|2)(?:\|[\w,+-]*)?")
_DATA = re.compile(r"^[ \t]*+([^#\s].*)", re.MULTILINE)
_CREDIT = re.compile(
    r"^#.*?(source:topology|(input|inferred) clique|caida|\trelationship)",
    re.MULTILINE | re.IGNORECASE,
)


def detect(source: Source) -> bool:
    """Without CAIDA's comments, only bars and a third column of -1 and 0 tell it from costs."""
    credited = None
    for line in _DATA.finditer(source.text):
        if not (row := _ROW.fullmatch(line[1].strip())):
            return bool(credited)
        if credited is None:
            credited = bool(_CREDIT.search(source.text, 0, line.start()))
        if not credited and ("|" not in line[1] or row[3] not in ("-1", "0")):
            return False
    return credited is not None


def read(source: Source, builder: Builder) -> Topology:
    builder.note("read column 3 as AS relationships, not costs")
    for number, raw in enumerate(source.text.split("\n"), 1):
        if (line := raw.strip()) and not line.startswith("#"):
            if not (row := _ROW.fullmatch(line)):
                raise source.error("a line must be AS|AS|relationship, as in 1|3|-1", number)
            builder.link(row[1], row[2], number, {})
    return builder.finish(lists_nodes=False)
