"""Edge lists, CSV and TSV: one `node node [cost]` a line."""

import ast
import csv
import re
from collections.abc import Iterator

from cluster.errors import InputError
from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import Source

NAME = "edgelist"

_SAMPLE = 200
"""Lines that decide the separator."""
_TITLE_ROWS = 5
"""How far down the header may be."""

_STARTS = {"source", "src", "from", "fromnodeid"}
_ENDS = {"target", "dst", "dest", "destination", "to", "tonodeid"}

_OTHER_FORMAT = re.compile(  # XML; Pajek; Matrix Market; YAML
    r"\s*+(<[?!]|<\w+(\s+[\w:]+=|>\s*<)|(?i:\*vertices|\*network|%%MatrixMarket)"
    r"|(---\n)?([\w-]+: [^\n]*+\n++)*+[\w-]+:\n++[ -])"
)
_FENCE = re.compile(r"^ *(```|~~~)", re.MULTILINE)
_RULE = re.compile(r"[-=+|:\s]*+")
"""The line under the header of a table in Markdown or a database's output."""
_DIRECTED = re.compile(r"^[#%] *directed( graph\b.*)?[ \t,;]*$", re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r'"[^"]*"|(\s#)')
_SPACED_COMMENT = re.compile(r'"[^"]*"|(\s#(?:\s|$))')
"""Where names may hold spaces, `Room #3` is a name."""
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_DICTIONARY = re.compile(r"""\s(\{(?:['"].*)?\})$""")
_DECIMAL_COMMA = re.compile(r"-?\d+,\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"\d{1,3}(?:([,.' \xa0\u202f])\d{3})(?:\1\d{3})*(?!\1)[.,]\d+")
"""With both a thousands mark and a decimal mark, it is clear which is which."""

Row = tuple[int, list[str]]
"""A line's number and its cells."""


class ShapeError(InputError):
    """A line is not shaped like a link, so the file may be something else altogether."""


def detect(source: Source) -> bool:
    return source.json is None and not _OTHER_FORMAT.match(source.text)


def read(source: Source, builder: Builder) -> Topology:
    if fence := _FENCE.search(source.text):
        cause = "a Markdown fence amid other text; keep only the lines of the network"
        raise source.error_at(cause, fence.start())
    lines = list(_lines(source.text))
    if lines and re.fullmatch(r"sep=[\t;,|]", lines[0][1]):  # Excel's hint
        del lines[0]
    separator = _separator([_uncomment(line) for _, line in lines[:_SAMPLE]])
    rows = [(n, cells) for n, line in lines if (cells := _split(source, n, line, separator))]
    filled = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    if len(filled) <= max(filled, default=-1):  # a spreadsheet's empty columns
        rows = [(n, [c for i, c in enumerate(cells) if i in filled]) for n, cells in rows]
    header, rows = _take_header(rows, builder)
    if not header and _may_be_title(rows):
        builder.note(f"read line {rows[0][0]} as data; if it is a title, start it with #")
    first, second = _end_columns(header) or (0, 1)
    directed = bool(_DIRECTED.search(source.text))
    for number, cells in rows:
        if len(cells) == 1:
            builder.node(cells[0], number)
            continue
        if len(cells) > len(header or range(3)):
            cause = f"{len(cells)} columns, but " + (
                f"the header has {len(header)}"
                if header
                else "a link is 'node node [cost]'; quote names that hold spaces, "
                "or name the columns in a header such as 'source target cost note'"
            )
            error = source.error(cause, number)
            raise error if header else ShapeError(error)
        if not header and cells[-1].startswith("{") and len(cells) == 3:
            attributes = _dictionary(source, number, cells[2])
        else:
            attributes = {
                name: _decimal_point(cell)
                for column, (name, cell) in enumerate(
                    zip(header or ("", "", "cost"), cells, strict=False)
                )
                if column not in (first, second)
            }
        if separator != ";":
            _refuse_thousands(source, number, cells[2:] if not header else cells, attributes)
        a, b = (cells[column] if column < len(cells) else None for column in (first, second))
        if a and not b and not any(attributes.values()):
            builder.node(a, number)
            continue
        builder.link(a, b, number, attributes, directed=directed)
    return builder.finish(lists_nodes=False, costs_optional=not header)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines that are neither blank nor comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if "---" in line and _RULE.fullmatch(line):
            continue
        if line.strip() and not line.lstrip().startswith(("#", "%", '"# ')):
            yield number, line


def _uncomment(line: str, comment: re.Pattern[str] = _SPACED_COMMENT) -> str:
    if "#" not in line:
        return line
    return line[: next((m.start() for m in comment.finditer(line) if m[1]), None)]


def _separator(lines: list[str]) -> str | None:
    """Return the separator that splits most lines, or None for runs of white space."""
    bare = [_QUOTED.sub("_", _DICTIONARY.sub(" _", line.strip())) for line in lines]
    # The comma of `a b 1,5` separates nothing.
    bare = [re.sub(r"^([^\s,]+\s+[^\s,]+\s+\d+),(\d+)$", r"\1.\2", line) for line in bare]
    counts = {mark: sum(mark in line for line in bare) for mark in "\t;|,"}
    best = max(counts, key=counts.__getitem__)
    spaced = sum(best not in line and len(line.split()) > 1 for line in bare)
    if best == "\t" and spaced and all(len(line.split()) <= 3 for line in bare):
        return None  # columns lined up by hand, with tabs here and spaces there
    return best if counts[best] and counts[best] >= spaced else None


def _split(source: Source, number: int, line: str, separator: str | None) -> list[str]:
    if separator is None:
        line = _uncomment(line, _COMMENT).strip()
        if dictionary := _DICTIONARY.search(line):
            return [*line[: dictionary.start()].split(), dictionary[1]]
        return [word or quoted.replace('""', '"') for quoted, word in _WORD.findall(line)]
    if separator in (before := _uncomment(line)):
        line = before
    try:
        row = next(
            csv.reader([line.rstrip()], delimiter=separator, skipinitialspace=True, strict=True)
        )
    except csv.Error as error:
        raise ShapeError(source.error(f"cannot split the line: {error}", number)) from None
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _end_columns(cells: list[str]) -> tuple[int, int] | None:
    names = [re.sub(r"[\s_-]", "", cell.casefold()) for cell in cells]
    starts = [column for column, name in enumerate(names) if name in _STARTS]
    ends = [column for column, name in enumerate(names) if name in _ENDS]
    return (starts[0], ends[0]) if starts and ends else None


def _may_be_title(rows: list[Row]) -> bool:
    """Without a header, a title looks like a lone node or link: short, and never named again."""
    return len(rows) > 2 and all(
        len(cells) > len(rows[0][1]) and set(cells).isdisjoint(rows[0][1]) for _, cells in rows[1:]
    )


def _numbered_ends(cells: list[str], rest: list[Row]) -> bool:
    """Tell the header `node1,node2` from a link between nodes that are named like that."""
    names = [re.sub(r"[\s_-]", "", cell.casefold()) for cell in cells[:2]]
    return (
        names in (["node1", "node2"], ["nodea", "nodeb"])
        and bool(rest)
        and not any(cell.casefold().startswith("node") for _, row in rest for cell in row[:2])
    )


def _take_header(rows: list[Row], builder: Builder) -> tuple[list[str], list[Row]]:
    """Split off the header, if there is one, and the title above it."""
    for index, (_, cells) in enumerate(rows[:_TITLE_ROWS]):
        if len(cells) > 2 and cells[2][:1].isdigit():
            break  # a link with a cost: the data has begun
        if (
            len(cells) == 2
            and cells[0].casefold() in _STARTS | _ENDS
            and cells[1].casefold() in builder.cost_names
        ):
            cause = "the header names one end of a link; it needs 'source' and 'target'"
            raise builder.source.error(cause, rows[index][0])
        names_cost = any(cell.casefold() in builder.cost_names for cell in cells[2:])
        rest = rows[index + 1 :]
        if not names_cost and not _numbered_ends(cells, rest):
            ends = _end_columns(cells)
            if not ends:
                continue
            names = {cells[column] for column in ends}
            if len(cells) == 2 and (not rest or any(names.intersection(row) for _, row in rest)):
                break  # nodes that happen to be called `source` and `target`
        if index:
            builder.note(f"skipped what stands above the header on line {rows[index][0]}")
        return cells, rest
    return [], rows


def _decimal_point(cell: str) -> str:
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    return cell.replace(",", ".") if _DECIMAL_COMMA.fullmatch(cell) else cell


def _refuse_thousands(
    source: Source, number: int, cells: list[str], attributes: dict[str, object]
) -> None:
    """Only a file with semicolons says which of its two meanings `1,234` has."""
    for cell in cells:
        if (
            re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell)
            and _decimal_point(cell) in attributes.values()
        ):
            fixes = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
            raise source.error(f"{cell!r} is ambiguous; write {fixes}", number)


def _dictionary(source: Source, number: int, text: str) -> dict[str, object]:
    """Read the `{'weight': 2}` that networkx writes after a link."""
    try:
        return {str(name): value for name, value in ast.literal_eval(text).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise source.error(f"cannot read the attributes {text[:40]!r}", number) from None
