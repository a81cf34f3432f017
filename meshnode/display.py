"""A node's status as tables for a terminal."""

import io
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

LEGEND = (
    "Load and betweenness: how many pairs of nodes depend on it. LBC: how much it bridges its "
    "neighbours. DANCE: how well connected its surroundings are; a critical node leads its region."
)


def print_status(status: dict[str, Any]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    Console(width=None if sys.stdout.isatty() else 200).print(Group(*_sections(status)))


def _sections(status: dict[str, Any]) -> Iterator[RenderableType]:
    state = "settled" if status["settled"] else "converging"
    yield Text(f"Node {status['id']}: {state}, {status['mode']} mode", style="bold")
    yield Text(f"Role: {status['role']}, in the region of {status['critical_node']}")
    yield Text(f"Critical nodes: {', '.join(status['critical_nodes']) or 'none known yet'}")
    for warning in status["warnings"]:
        yield Text(f"Warning: {warning}", style="yellow")
    yield from _table(
        "Neighbours",
        ("Node", "Address", ">Cost", ">Loss"),
        (
            (key, link["address"], _exact(link["cost"]), f"{link['loss']:.0%}")
            for key, neighbour in status["neighbours"].items()
            for link in neighbour["links"]
        ),
    )
    if status["mode"] == "full":
        routes = sorted(status["routes"].items(), key=lambda item: item[1]["distance"])
        yield from _table(
            "Routes",
            ("To", ">Distance", "Next hops"),
            ((key, _exact(r["distance"]), ", ".join(r["next_hops"])) for key, r in routes),
        )
    network = status["network"] or {status["id"]: status}
    ranked = sorted(network.items(), key=lambda item: (-(item[1]["load"] or 0), item[0]))
    yield from _table(
        "Ranking" if status["network"] else "This node",
        (">#", "Node", ">Links", ">Load", ">Betweenness", ">LBC", ">DANCE", "Role"),
        (
            (
                str(rank),
                key,
                str(node["degree"]),
                *(_rounded(node[field]) for field in ("load", "betweenness", "lbc")),
                str(node["dance"]),
                node["role"],
            )
            for rank, (key, node) in enumerate(ranked, 1)
        ),
    )
    yield Text()
    yield Text(LEGEND, style="dim")


def _table(
    title: str, headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]
) -> Iterator[RenderableType]:
    """A heading that starts with > is that of a column of numbers."""
    table = Table(box=None, pad_edge=False, header_style="dim")
    for heading in headings:
        if heading.startswith(">"):
            table.add_column(heading[1:], justify="right", no_wrap=True)
        else:
            table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    yield Text()
    yield Text(title, style="bold")
    yield table if table.rows else Text("none")


def _exact(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _rounded(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"
