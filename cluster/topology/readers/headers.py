"""What stands above the links of a table: a title, a header, or counts. A guess gets a notice."""

import re
from typing import NamedTuple

from cluster.topology.builder import Builder, number
from cluster.topology.workbook import Row

TITLE_ROWS = 5
"""How far down the header may be."""

_STARTS = {"source", "src", "from", "fromnodeid"}
_ENDS = {"target", "dst", "dest", "destination", "to", "tonodeid"}
_THING = "(?:node|site|router|host|end|endpoint|station|device|vertex|city|location|peer|id|name)"
_FIRST = re.compile(rf"(?:source|src|from|start|a)?{_THING}(?:id|name)?[a1]?")
_SECOND = re.compile(rf"(?:target|dst|dest|destination|to|end|b|z)?{_THING}(?:id|name)?[bz2]?")


class Header(NamedTuple):
    names: list[str]
    """Empty if the table has none."""
    ends: tuple[int, int] = (0, 1)


def plain(cell: str) -> str:
    return re.sub(r"[\s_-]", "", cell.casefold())


def has_header(rows: list[Row]) -> bool:
    return any(end_columns(cells) or _paired(cells) for _, cells in rows[:TITLE_ROWS])


def end_columns(cells: list[str]) -> tuple[int, int] | None:
    names = list(map(plain, cells))
    starts = [column for column, name in enumerate(names) if name in _STARTS]
    ends = [column for column, name in enumerate(names) if name in _ENDS]
    return (starts[0], ends[0]) if starts and ends else None


def take_header(rows: list[Row], builder: Builder) -> tuple[Header, list[Row]]:
    """Split off the header, if there is one, and the title above it."""
    for index, (line, cells) in enumerate(rows[:TITLE_ROWS]):
        if len(cells) > 2 and cells[2][:1].isdigit():
            break  # a link with a cost: the data has begun
        if (
            len(cells) == 2
            and cells[0].casefold() in _STARTS | _ENDS
            and cells[1].casefold() in builder.cost_names
        ):
            cause = "the header names one end of a link; it needs 'source' and 'target'"
            raise builder.source.error(cause, line)
        names_cost = any(cell.casefold() in builder.cost_names for cell in cells[2:])
        rest = rows[index + 1 :]
        if ends := end_columns(cells):
            names = {cells[column] for column in ends}
            if len(cells) == 2 and (not rest or any(names.intersection(row) for _, row in rest)):
                break  # nodes that happen to be called `source` and `target`
        elif ends := _guess_ends(cells, rest, first=index == 0):
            if not names_cost or ends != (0, 1):
                a, b = (cells[column][:40] for column in ends)
                builder.note(f"took line {line} for a header, with the ends {a!r} and {b!r}")
        elif not names_cost:
            continue
        if index:
            builder.note(f"skipped what stands above the header on line {line}")
        return Header(cells, ends or (0, 1)), rest
    rows = _without_counts(rows, builder)
    if _may_be_title(rows):
        builder.note(f"read line {rows[0][0]} as data; if it is a title, start it with #")
    return Header([]), rows


def _paired(cells: list[str]) -> tuple[int, int] | None:
    """Find two columns named alike, such as `Site A` and `Site B`, or `nodeID` twice."""
    names = list(map(plain, cells[:50]))
    pairs = [
        (i, j)
        for i, a in enumerate(names)
        if _FIRST.fullmatch(a)
        for j, b in enumerate(names)
        if i != j
        and _SECOND.fullmatch(b)
        and re.findall(_THING, a)[-1:] == re.findall(_THING, b)[-1:]
    ]
    return pairs[0] if pairs else None


def _guess_ends(cells: list[str], rest: list[Row], *, first: bool) -> tuple[int, int] | None:
    """A header's words name no node, and differ in kind from what stands below them."""
    if not rest or len(cells) < 2 or any(number(cell) is not None for cell in cells):
        return None
    ends = _paired(cells)
    columns = ends or (0, 1)
    below = {row[column] for _, row in rest for column in columns if column < len(row)}
    if any(cells[column] in below for column in columns):
        return None
    if ends:  # `node1 node2` is a link if the others are `node3 node4`; `Site A, Site B, km` is not
        stem = plain(cells[ends[0]])[:-1]
        if not any(plain(name).startswith(stem) for name in below):
            return ends
    elif len(cells) > 3 or len(rest) < 2 or not first:
        return None
    numbers_below = any(
        all(
            len(row) == len(cells) and number(row[column].replace(",", ".")) is not None
            for _, row in rest
        )
        for column in range(len(cells))
    )
    return columns if numbers_below else None


def _without_counts(rows: list[Row], builder: Builder) -> list[Row]:
    """Drop the numbers of nodes and links that head many research files, if they are right."""
    for size in (2, 1):
        head, rest = [cell for _, cells in rows[:size] for cell in cells], rows[size:]
        if not 0 < len(head) <= 2 or not all(re.fullmatch("[0-9]{1,9}", cell) for cell in head):
            continue
        if not rest or any(len(cells) < 2 for _, cells in rest):
            continue
        counts, nodes = list(map(int, head)), {cell for _, cells in rest for cell in cells[:2]}
        if counts not in ([len(nodes), len(rest)], [len(nodes)], [len(rest)]):
            continue
        if size == 1 and len(head) == len(rest[0][1]) and nodes.issuperset(head):
            builder.note(f"read line {rows[0][0]} as a link; if it holds counts, start it with #")
            break
        lines = " and ".join(str(line) for line, _ in rows[:size])
        builder.note(f"took line{'s' * (size - 1)} {lines} for counts of nodes or links")
        return rest
    return rows


def _may_be_title(rows: list[Row]) -> bool:
    """Without a header, a title looks like a lone node or link: short, and never named again."""
    return len(rows) > 2 and all(
        len(cells) > len(rows[0][1]) and set(cells).isdisjoint(rows[0][1]) for _, cells in rows[1:]
    )
