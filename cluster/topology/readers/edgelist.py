"""Edge lists, CSV and TSV: one `node node [cost]` a line."""

import ast
import csv
import re
from collections.abc import Iterator

from cluster.errors import InputError
from cluster.topology.builder import Builder, number
from cluster.topology.model import Topology
from cluster.topology.readers.headers import Header, take_header
from cluster.topology.readers.tables import decimal_point, read_matrix, read_nodes
from cluster.topology.source import Source
from cluster.topology.workbook import Row

NAME = "edgelist"

_SAMPLE = 200
"""Lines that decide the separator."""
_CELL_LINES = 50
"""Lines that a quoted cell may span."""

_OTHER_FORMAT = re.compile(  # XML; Pajek; SNDlib's text; YAML
    r"\s*+(<[?!]|<\w+(\s+[\w:]+=|>\s*<)|(?i:\*vertices|\*network|\?SNDlib)"
    r"|(---\n)?([\w-]+: [^\n]*+\n++)*+[\w-]+:\n++[ -])"
)
_FENCE = re.compile(r"^ *(```|~~~)", re.MULTILINE)
_RULE = re.compile(r"[-=+|:\s]*+")
"""The line under the header of a table in Markdown or a database's output."""
_DIRECTED = re.compile(r"^[#%] *(un)?directed( graph\b.*)?[ \t,;]*$", re.IGNORECASE | re.MULTILINE)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r'"[^"]*"|(\s#)')
_SPACED_COMMENT = re.compile(r'"[^"]*"|(\s#(?:\s|$))')
"""Where names may hold spaces, `Room #3` is a name."""
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_DICTIONARY = re.compile(r"""\s(\{(?:['"].*)?\})$""")
_OPEN_CELL = re.compile(r'(?:^|[\t;,|]) *"(?:[^"]|"")*+$')
_COMMAS_IN_NAMES = re.compile(r"[^\s,]++(,[^\s,]++)*+ ++[^\s,]++(,[^\s,]++)*+ ++[\d.]++")
"""As in Rocketfuel's `Paris,+France1 Lyon,+France2 3`."""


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
    has_header = False
    if not read_nodes(rows, builder):
        direction = declared_direction(source.text)
        has_header = read_rows(rows, builder, direction, thousands=separator != ";")
    elif not builder.partial:
        raise source.error("it lists nodes but no links; give the file of links beside it")
    return builder.finish(lists_nodes=False, costs_optional=not has_header)


def declared_direction(text: str) -> bool | None:
    declared = _DIRECTED.search(text)
    return not declared[1] if declared else None


def read_rows(
    rows: list[Row], builder: Builder, directed: bool | None, *, thousands: bool = True
) -> bool:
    """Add a table's links, and tell whether it has a header. `thousands` refuses `1,234`."""
    source = builder.source
    filled = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    if len(filled) <= max(filled, default=-1):  # a spreadsheet's empty columns
        rows = [(n, [c for i, c in enumerate(cells) if i in filled]) for n, cells in rows]
    if read_matrix(rows, builder):
        return False
    header, rows = take_header(rows, builder)
    if not header.names and builder.cost_names != ("hops",):
        _refuse_prose(source, rows)
    if directed is None and (directed := _lists_both_ways(header, rows)):
        builder.note("took links listed both ways as a cost for each direction")
    for line, cells in rows:
        if len(cells) == 1:
            builder.node(cells[0], line)
            continue
        attributes = _attributes(source, line, cells, header)
        if thousands:
            _refuse_thousands(source, line, cells if header.names else cells[2:], attributes)
        a, b = (cells[column] if column < len(cells) else None for column in header.ends)
        if a and not b and not any(attributes.values()):
            builder.node(a, line)
            continue
        builder.link(a, b, line, attributes, directed=bool(directed))
    _note_lookalikes(header, rows, builder)
    return bool(header.names)


def _note_lookalikes(header: Header, rows: list[Row], builder: Builder) -> None:
    """Tables are typed by hand, and a slip of the shift key makes a second node."""
    spellings: dict[str, str] = {}
    for line, cells in rows:
        for name in (cells[column] for column in header.ends if column < len(cells)):
            if (first := spellings.setdefault(name.casefold(), name)) != name:
                builder.note(f"took {first!r} and, on line {line}, {name!r} for two nodes")
                return


def _attributes(source: Source, line: int, cells: list[str], header: Header) -> dict[str, object]:
    names = header.names or ["", "", "cost"]
    if len(cells) > len(names):
        cause = f"{len(cells)} columns, but "
        if header.names:
            raise source.error(f"{cause}the header has {len(names)}", line)
        cause += (
            "a link is 'node node [cost]'; quote names that hold spaces, "
            "or name the columns in a header such as 'source target cost note'"
        )
        raise ShapeError(source.error(cause, line))
    if not header.names and cells[-1].startswith("{") and len(cells) == 3:
        return _dictionary(source, line, cells[2])
    return {
        name: decimal_point(cell)
        for column, (name, cell) in enumerate(zip(names, cells, strict=False))
        if column not in header.ends
    }


def _refuse_prose(source: Source, rows: list[Row]) -> None:
    """Where most lines have a word for a cost, the fault is not that of one line."""
    wide = [(line, cells) for line, cells in rows[:_SAMPLE] if len(cells) > 2]
    odd = [
        (line, cells)
        for line, cells in wide
        if len(cells) > 3 or (number(decimal_point(cells[2])) is None and cells[2][:1] != "{")
    ]
    if len(odd) * 2 > len(wide):
        line, cells = odd[0]
        _attributes(source, line, cells, Header([]))  # too many columns have their own message
        cause = (
            "it does not look like an edge list, whose lines are 'node node [cost]'; "
            f"--cost hops would ignore a third column such as {cells[2][:40]!r}"
        )
        raise ShapeError(source.error(cause, line))


def _lists_both_ways(header: Header, rows: list[Row]) -> bool:
    """Tell a row for each direction from parallel links: most links have both, and some differ."""
    first, second = header.ends
    ways: dict[tuple[str, str], list[str]] = {}
    for _, cells in rows:
        if len(cells) > max(header.ends) and cells[first] != cells[second]:
            if (way := (cells[first], cells[second])) in ways:
                return False
            ways[way] = [cell for column, cell in enumerate(cells) if column not in header.ends]
    differ = [rest != ways[b, a] for (a, b), rest in ways.items() if (b, a) in ways]
    return len(differ) * 2 > len(ways) and any(differ)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines that are neither blank nor comments, with a cell's lines joined."""
    lines, end = text.split("\n"), 0
    for count, line in enumerate(lines, 1):
        if count <= end or ("---" in line and _RULE.fullmatch(line)):
            continue
        if not line.strip() or line.lstrip().startswith(("#", "%", '"# ')):
            continue
        if line.count('"') % 2 and _OPEN_CELL.search(_uncomment(line)):
            below = range(count, min(count + _CELL_LINES, len(lines)))
            end = next((index + 1 for index in below if lines[index].count('"') % 2), count)
            line = " ".join(lines[count - 1 : end])
        yield count, line


def _uncomment(line: str, comment: re.Pattern[str] = _SPACED_COMMENT) -> str:
    if "#" not in line:
        return line
    return line[: next((m.start() for m in comment.finditer(line) if m[1]), None)]


def _separator(lines: list[str]) -> str | None:
    """Return the separator that splits most lines, or None for runs of white space."""
    bare = [_QUOTED.sub("_", _DICTIONARY.sub(" _", line.strip())) for line in lines]
    if all(map(_COMMAS_IN_NAMES.fullmatch, bare)) and any(
        all("," in name for name in line.split()[:2]) for line in bare
    ):
        return None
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


def _refuse_thousands(
    source: Source, number: int, cells: list[str], attributes: dict[str, object]
) -> None:
    """Only a file with semicolons says which of its two meanings `1,234` has."""
    for cell in cells:
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell) and decimal_point(cell) in attributes.values():
            fixes = f"{cell.replace(',', '.')} or {cell.replace(',', '')}"
            raise source.error(f"{cell!r} is ambiguous; write {fixes}", number)


def _dictionary(source: Source, number: int, text: str) -> dict[str, object]:
    """Read the `{'weight': 2}` that networkx writes after a link."""
    try:
        return {str(name): value for name, value in ast.literal_eval(text).items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise source.error(f"cannot read the attributes {text[:40]!r}", number) from None
