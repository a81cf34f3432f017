"""Tables in Markdown, ready for docs/papers.md, and plots."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

__all__ = ["Figure", "figure", "progress", "table"]


def progress(text: str) -> None:
    print(f"running {text}", file=sys.stderr, flush=True)


def table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    lines = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|")
    print()


def figure(rows: int, columns: int) -> tuple[Figure, list[Any]]:
    drawing = Figure(figsize=(9, 1 + 2.6 * rows), dpi=90, layout="constrained")
    panels = list(drawing.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return drawing, panels
