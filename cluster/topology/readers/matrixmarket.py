"""Matrix Market's coordinate format: a line of sizes, then `row column [value]` from 1."""

import re

from cluster.topology.builder import Builder, number
from cluster.topology.model import Topology
from cluster.topology.source import Source

NAME = "matrixmarket"

_BANNER = re.compile(r"\s*+%%?MatrixMarket\b(.*)", re.IGNORECASE)
_MAX_NODES = 1_000_000


def detect(source: Source) -> bool:
    return bool(_BANNER.match(source.text))


def read(source: Source, builder: Builder) -> Topology:
    banner = _BANNER.match(source.text)
    kind = banner[1].lower().split() if banner else []
    if "coordinate" not in kind or "complex" in kind:
        raise source.error("only a '%%MatrixMarket matrix coordinate' of real numbers is read", 1)
    lines = ((line, text.split()) for line, text in enumerate(source.text.split("\n"), 1))
    rows = [(line, cells) for line, cells in lines if cells and cells[0][0] not in "%#"]
    line, sizes = rows.pop(0) if rows else (1, [])
    if not re.fullmatch(r"([0-9]{1,9}) \1 [0-9]{1,9}", " ".join(sizes)):
        raise source.error("expected the sizes of a square matrix: 'nodes nodes entries'", line)
    if int(sizes[0]) > _MAX_NODES:
        raise source.error(f"more than the limit of {_MAX_NODES:,} nodes", line)
    if int(sizes[2]) != len(rows):
        raise source.error(f"it announces {sizes[2]} entries, but {len(rows)} follow", line)
    nodes = {builder.node(index + 1, line) for index in range(int(sizes[0]))}
    for line, cells in rows:
        if len(cells) not in (2, 3) or not nodes.issuperset(cells[:2]):
            raise source.error(f"expected two numbers from 1 to {sizes[0]}, and a cost", line)
        cost = cells[2] if len(cells) == 3 else None
        if number(cost) != 0:  # a stored zero is no entry
            builder.link(cells[0], cells[1], line, {"cost": cost}, directed="general" in kind)
    return builder.finish(lists_nodes=True)
