"""Tables whose rows are no links: adjacency matrices, and lists of nodes."""

import re

from cluster.topology.builder import Builder, number
from cluster.topology.readers.headers import TITLE_ROWS, has_header, plain
from cluster.topology.workbook import Row

_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"\d{1,3}(?:([,.' \xa0\u202f])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
"""With both a thousands mark and a decimal mark, it is clear which is which."""

_IDS = ("id", "nodeid", "node", "name", "hostname")
_FACTS = {"label", "gateway", "isgateway", "online", "isonline", "offline", "clients"}
_FACTS |= {"lat", "latitude"}


def decimal_point(cell: str) -> str:
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def read_nodes(rows: list[Row], builder: Builder) -> bool:
    """Read a table with a column of ids and one of facts, and tell whether it is one."""
    if has_header(rows):
        return False
    for index, (_, header) in enumerate(rows[:TITLE_ROWS]):
        names = list(map(plain, header))
        key = next((name for name in _IDS if name in names), None)
        # Two columns could be a link, such as `node gateway`.
        if key and _FACTS.intersection(names) and (len(names) > 2 or key in ("id", "nodeid")):
            for line, cells in rows[index + 1 :]:
                given = dict(zip(names, cells, strict=False))
                label = given.get("label") or given.get("name") or given.get("hostname")
                facts = {
                    re.sub(r"^is(?=gateway|online)", "is_", name): decimal_point(cell)
                    for name, cell in given.items()
                }
                builder.node(given.get(key), line, label, facts)
            return True
    return False


def read_matrix(rows: list[Row], builder: Builder) -> bool:
    """Read a square table with an empty diagonal, and tell whether it is one."""
    title = next((i for i, (_, cells) in enumerate(rows[:TITLE_ROWS]) if len(cells) > 1), 0)
    rows = rows[title:]
    if len(rows) < 3:
        return False
    names = [cells[0] for _, cells in rows[1:]]
    if named := _names_its_columns(rows, names):
        rows = [(line, cells[1:]) for line, cells in rows[1:]]
    elif all(len(cells) == len(rows) for _, cells in rows):
        names = list(map(str, range(len(rows))))
    else:
        return False
    for index, (_, cells) in enumerate(rows):
        if len(cells) > len(rows) or not all(map(_is_no_link, cells[index : index + 1])):
            return False
    if not any(cells for _, cells in rows) or not all(
        _is_no_link(cell) or number(decimal_point(cell)) for _, cells in rows for cell in cells
    ):
        return False
    builder.note("read it as an adjacency matrix" + ("" if named else ", with nodes from 0"))
    for name, (line, _) in zip(names, rows, strict=True):
        builder.node(name, line)
    for a, (line, cells) in zip(names, rows, strict=True):
        for b, cell in zip(names, cells, strict=False):
            if not _is_no_link(cell):
                builder.link(a, b, line, {"cost": decimal_point(cell)}, directed=True)
    return True


def _names_its_columns(rows: list[Row], names: list[str]) -> bool:
    """A symmetric matrix without names has the same first row and column too."""
    top = rows[0][1]
    if top == names:  # no corner
        return all(len(cells) == len(rows) for _, cells in rows[1:])
    if top[1:] != names or number(top[0]) is not None:
        return False
    numbers = [found for name in names if (found := number(name)) is not None]
    return all(names) and (len(numbers) < len(names) or numbers == sorted(set(numbers)))


def _is_no_link(cell: str) -> bool:
    return cell.casefold() in ("", "-", "inf") or number(decimal_point(cell)) == 0
