"""A node's status as tables for a terminal, drawn with rich."""

import io
import sys
from collections.abc import Iterator

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from meshnode import overview
from meshnode.overview import (
    LEGEND,
    LINK_LEGEND,
    ROUTED_LEGEND,
    TABLE_FRAME,
    WARNINGS_ON_SCREEN,
    Listing,
    Status,
)

__all__ = [
    "LEGEND",
    "LINK_LEGEND",
    "ROUTED_LEGEND",
    "TABLE_FRAME",
    "WARNINGS_ON_SCREEN",
    "Listing",
    "Status",
    "open_console",
    "plain",
    "print_status",
    "screenful",
]


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    return Console(width=None if sys.stdout.isatty() else 200)


def plain(text: str, style: str = "") -> Text:
    return Text(overview.printable(text), style=style)


def print_status(status: Status) -> None:
    console = open_console()
    lines = [plain(*line) for line in overview.header(status)]
    tables = [part for each in overview.listings(status, console.width) for part in _table(each)]
    legends = [Text(legend, style="dim") for legend in overview.legends(status)]
    console.print(Group(*lines, *tables, Text(), *legends))


def screenful(status: Status, notice: Text, height: int, width: int = 80) -> RenderableType:
    """Return at most `height` lines."""
    header = overview.header(status, WARNINGS_ON_SCREEN)
    lines = [notice, *(plain(*line) for line in header)][:height]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    shown = overview.screen(status, width, height - len(lines))
    return Group(*lines, *(part for listing, rows in shown for part in _table(listing, rows)))


def _table(listing: Listing, lines: int | None = None) -> Iterator[RenderableType]:
    """With `lines`, show that many rows, and cut long text short to keep each on one line."""
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in listing.headings:
        if heading.startswith(">"):
            table.add_column(heading[1:], justify="right", no_wrap=True)
        else:
            title = Text(heading, no_wrap=True)
            table.add_column(title, overflow="fold" if lines is None else "ellipsis")
    for row in listing.rows[:lines]:
        cells = list(map(plain, row))
        for cell in cells:
            cell.no_wrap = None if lines is None else True
        table.add_row(*cells)
    yield Text()
    yield Text(overview.title(listing, lines), style="bold", no_wrap=True)
    yield table if table.rows else Text("none")
