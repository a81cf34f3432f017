"""A node's status as plain text, for a router that lacks rich."""

import io
import shutil
import sys
from collections.abc import Iterator
from textwrap import wrap
from unicodedata import combining, east_asian_width

from meshnode import overview
from meshnode.overview import Listing, Status, printable


def print_status(status: Status) -> None:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 200
    lines = [printable(line.text) for line in overview.header(status)]
    lines += [line for listing in overview.listings(status, width) for line in _table(listing)]
    legends = [line for text in overview.legends(status) for line in wrap(text, min(width, 100))]
    lines += ["", *legends]
    write("\n".join(lines) + "\n")


def screenful(status: Status | None, notice: str, height: int, width: int) -> list[str]:
    """Return at most `height` lines of at most `width` cells."""
    lines = [printable(notice)]
    if status:
        header = overview.header(status, overview.WARNINGS_ON_SCREEN)
        lines += [printable(line.text) for line in header]
        for listing, rows in overview.screen(status, width, height - len(lines)):
            lines += _table(listing, rows)
    return [_cut(line, width) for line in lines[:height]]


def write(text: str) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    print(text, end="", flush=True)


def _table(listing: Listing, most: int | None = None) -> Iterator[str]:
    yield ""
    yield overview.title(listing, most)
    if not listing.rows:
        yield "none"
        return
    rows = [[heading.lstrip(">") for heading in listing.headings]]
    rows += [list(map(printable, row)) for row in listing.rows[:most]]
    widths = [max(map(_cells, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        padded = []
        for heading, text, width in zip(listing.headings, row, widths, strict=True):
            gap = " " * (width - _cells(text))
            padded.append(gap + text if heading.startswith(">") else text + gap)
        yield "  ".join(padded).rstrip()


def _cells(text: str) -> int:
    """How wide a terminal draws it."""
    if text.isascii():
        return len(text)
    return sum(0 if combining(c) else 2 if east_asian_width(c) in "WF" else 1 for c in text)


def _cut(text: str, width: int) -> str:
    text = text[:width]
    while _cells(text) > width:
        text = text[:-1]
    return text
