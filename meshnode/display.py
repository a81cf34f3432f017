"""A node's status as tables for a terminal."""

import io
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

LEGEND = (
    "Load and betweenness: how many pairs of nodes depend on it. LBC: how much it bridges its "
    "neighbours. DANCE: how well connected its surroundings are; a critical node leads its region."
)
LINK_LEGEND = (
    "In and Out: the share of hellos that arrive here and there. RTT: the round trip. A new link "
    "is dear until it is measured, and a doubted one is used only if there is no other way."
)
ROUTED_LEGEND = " Routed: load along the kernel's routes."
TABLE_FRAME = 3
"""Lines above a table's rows: a gap, the title and the headings."""
WARNINGS_ON_SCREEN = 3

Status = dict[str, Any]


class Listing(NamedTuple):
    title: str
    headings: list[str]
    """One that starts with > is that of a column of numbers."""
    rows: list[list[str]]


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    return Console(width=None if sys.stdout.isatty() else 200)


def plain(text: str, style: str = "") -> Text:
    """Spell out control characters. Ids and warnings hold text that other nodes chose."""
    return Text("".join(c if c.isprintable() else ascii(c)[1:-1] for c in text), style=style)


def print_status(status: Status) -> None:
    listings = [_neighbours(status), *_routes(status), _ranking(status)]
    tables = [part for listing in listings for part in _table(listing)]
    legend = Text(LEGEND + ROUTED_LEGEND * _has_routed_load(status), style="dim")
    of_links = [Text(LINK_LEGEND, style="dim")] if status["neighbours"] else []
    open_console().print(Group(*_header(status), *tables, Text(), *of_links, legend))


def screenful(status: Status, notice: Text, height: int) -> RenderableType:
    """Return at most `height` lines. The ranking comes first, and the routes get what is left."""
    lines = [notice, *_header(status, WARNINGS_ON_SCREEN)][:height]
    for line in lines:
        line.no_wrap, line.overflow = True, "ellipsis"
    parts: list[RenderableType] = [*lines]
    room, neighbours = height - len(lines), _neighbours(status)
    kept = min(TABLE_FRAME + len(neighbours.rows), room // 3)
    kept = kept if kept > TABLE_FRAME else 0
    for listing in (_ranking(status), neighbours, *_routes(status)):
        rows = min(len(listing.rows), room - kept - TABLE_FRAME)
        kept = 0
        if rows < min(len(listing.rows), 1):
            break
        parts += _table(listing, rows)
        room -= TABLE_FRAME + rows
    return Group(*parts)


def _header(status: Status, most_warnings: int | None = None) -> Iterator[Text]:
    state = "settled" if status["settled"] else "converging"
    hello = f"hello every {status['hello_interval']:.3g} s"
    yield plain(f"Node {status['id']}: {state}, {status['mode']} mode, {hello}", "bold")
    region = status["critical_node"]
    yield plain(f"Role: {status['role']}" + (f", in the region of {region}" if region else ""))
    yield plain(f"Critical nodes: {', '.join(status['critical_nodes']) or 'none known yet'}")
    shown = status["warnings"][:most_warnings]
    for warning in shown:
        yield plain(f"Warning: {warning}", "yellow")
    if more := len(status["warnings"]) - len(shown):
        yield plain(f"and {more} more, which `meshnode status` lists", "yellow")


def _neighbours(status: Status) -> Listing:
    """A node of an earlier release reports no type, quality or state."""
    rows = [
        [
            *(key, link["address"], link.get("type", "wired")),
            *(f"{link.get('quality_in', 1 - link['loss']):.0%}", _share(link.get("quality_out"))),
            *(f"{1000 * link['round_trip']:.1f}", _exact(link["cost"]), _state(link)),
        ]
        for key, neighbour in status["neighbours"].items()
        for link in neighbour["links"]
    ]
    headings = ["Node", "Address", "Type", ">In", ">Out", ">RTT ms", ">Cost", "State"]
    return Listing("Neighbours", headings, rows)


def _state(link: Status) -> str:
    return "doubted" if link.get("doubted") else "new" if link.get("on_probation") else "up"


def _routes(status: Status) -> Iterator[Listing]:
    if status["mode"] == "full":
        routes = sorted(status["routes"].items(), key=lambda item: item[1]["distance"])
        rows = [[key, _exact(r["distance"]), ", ".join(r["next_hops"])] for key, r in routes]
        yield Listing("Routes", ["To", ">Distance", "Next hops"], rows)


def _ranking(status: Status) -> Listing:
    network = status["network"] or {status["id"]: status}
    ranked = sorted(network.items(), key=lambda item: (-(item[1]["load"] or 0), item[0]))
    scores = {"load": ">Load", "routed_load": ">Routed", "betweenness": ">Betweenness"}
    if not _has_routed_load(status):
        del scores["routed_load"]
    rows = [
        [
            *(str(rank), key, str(node["degree"])),
            *(_rounded(node.get(field)) for field in (*scores, "lbc")),
            *(str(node["dance"]), node["role"]),
        ]
        for rank, (key, node) in enumerate(ranked, 1)
    ]
    headings = [">#", "Node", ">Links", *scores.values(), ">LBC", ">DANCE", "Role"]
    return Listing("Ranking" if status["network"] else "This node", headings, rows)


def _has_routed_load(status: Status) -> bool:
    return any(n.get("routed_load") is not None for n in (status, *status["network"].values()))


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
    cut = f" ({table.row_count} of {len(listing.rows)})" * (table.row_count < len(listing.rows))
    yield Text()
    yield Text(listing.title + cut, style="bold", no_wrap=True)
    yield table if table.rows else Text("none")


def _exact(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _rounded(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"
