"""What `meshnode status` shows, and in which order: what is wrong, then what matters most.

display.py draws it with rich, and plaintext.py without.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

LEGEND = (
    "Stranded: the load that has no way round the node. Load and betweenness: how many pairs of "
    "nodes depend on it. LBC: how much it bridges its neighbours. DANCE: how well connected its "
    "surroundings are. By it, the centre of a region ranks first for every node within two hops, "
    "and a local centre is first in its own two hops, but some there see a better one."
)
GATEWAY_LEGEND = " Gateway: the traffic for the Internet that it carries."
LINK_LEGEND = (
    "In and Out: the share of hellos that arrive here and there. RTT: the round trip. A new link "
    "is dear until it is measured, and a doubted one is used only if there is no other way."
)
ROUTED_LEGEND = " Routed: load along the kernel's routes."
ROLE_WORDS = {"critical": "centre", "semi-critical": "local"}
"""DANCE's roles in a table. Its own word, critical, would suggest a node that cannot be spared."""
TABLE_FRAME = 3
"""Lines above a table's rows: a gap, the title and the headings."""
WARNINGS_ON_SCREEN = 3

LEADERS = 3
"""Nodes named in a line of the header."""
SPARE_COLUMNS = (">DANCE", ">LBC", ">Betweenness", ">Links")
"""Left out in this order on a narrow screen, so that names stay whole."""

Status = dict[str, Any]


class Listing(NamedTuple):
    title: str
    headings: list[str]
    """One that starts with > is that of a column of numbers."""
    rows: list[list[str]]


class Line(NamedTuple):
    text: str
    style: str = ""


def printable(text: str) -> str:
    """Spell out control characters. Ids and warnings hold text that other nodes chose."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def header(status: Status, most_warnings: int | None = None) -> Iterator[Line]:
    troubles = _troubles(status)
    shown = troubles[:most_warnings]
    for warning in shown:
        yield Line(f"Warning: {warning}", "yellow")
    if more := len(troubles) - len(shown):
        yield Line(f"and {more} more, which `meshnode status` lists", "yellow")
    state = ("settled" if status["settled"] else "converging") + ", no warnings" * (not troubles)
    hello = f"hello every {status['hello_interval']:.3g} s"
    yield Line(f"Node {status['id']}: {state}, {status['mode']} mode, {hello}", "bold")
    if status["network"]:
        yield Line(f"Most stranded load: {_leaders(status, 'stranded_load')}")
        if gateways := _gateways(status):
            yield Line(f"Most gateway load: {_leaders(status, 'gateway_load')}")
        yield Line(f"Gateways: {', '.join(gateways) or 'none'}")
    yield Line(f"Role: {_role(status)}")
    yield Line(f"Centres of regions: {', '.join(status['critical_nodes']) or 'none known yet'}")


def listings(status: Status, width: int) -> list[Listing]:
    return [_narrowed(_ranking(status), width), _neighbours(status), *_routes(status)]


def legends(status: Status) -> list[str]:
    of_nodes = LEGEND + GATEWAY_LEGEND * _has_gateway(status)
    of_nodes += ROUTED_LEGEND * _has_routed_load(status)
    return [of_nodes, LINK_LEGEND] if status["neighbours"] else [of_nodes]


def screen(status: Status, width: int, room: int) -> Iterator[tuple[Listing, int]]:
    """Give each listing its number of rows in `room` lines. The routes get what is left."""
    ranking, neighbours, *routes = listings(status, width)
    kept = min(TABLE_FRAME + len(neighbours.rows), room // 3)
    kept = kept if kept > TABLE_FRAME else 0
    for listing in (ranking, neighbours, *routes):
        rows = min(len(listing.rows), room - kept - TABLE_FRAME)
        kept = 0
        if rows < min(len(listing.rows), 1):
            return
        yield listing, rows
        room -= TABLE_FRAME + rows


def title(listing: Listing, rows: int | None) -> str:
    cut = rows is not None and rows < len(listing.rows)
    return listing.title + f" ({rows} of {len(listing.rows)})" * cut


def _troubles(status: Status) -> list[str]:
    alone = [] if status["neighbours"] else ["this node has no neighbour"]
    doubted = [
        f"the link to {key} at {link['address']} fell silent lately, and is avoided"
        for key, neighbour in status["neighbours"].items()
        for link in neighbour["links"]
        if link.get("doubted")
    ]
    return [*status["warnings"], *alone, *doubted]


def _role(status: Status) -> str:
    if status["role"] == "critical":
        return "centre of its region"
    role = "local centre" if status["role"] == "semi-critical" else "ordinary"
    region = status["critical_node"]
    return f"{role}, in the region of {region}" if region else role


def _leaders(status: Status, field: str) -> str:
    values = {key: node.get(field) for key, node in status["network"].items()}
    if all(value is None for value in values.values()):
        return "unknown, since a node of an earlier release does not compute it"
    ranked = sorted((-value, key) for key, value in values.items() if value)
    named = [f"{key} {_rounded(-value)}" for value, key in ranked[:LEADERS]]
    return ", ".join(named) or "none"


def _is_gateway(node: Status) -> bool:
    """A node of an earlier release does not say, but lists the prefixes."""
    return bool(node.get("gateway", any(p.endswith("/0") for p in node.get("prefixes", ()))))


def _has_gateway(status: Status) -> bool:
    return any(map(_is_gateway, status["network"].values()))


def _gateways(status: Status) -> list[str]:
    """The nearest first."""
    distances = {key: route["distance"] for key, route in status["routes"].items()}
    found = [(distances.get(k, 0), k) for k, node in status["network"].items() if _is_gateway(node)]
    return [
        f"{key} ({'this node' if key == status['id'] else f'distance {_exact(distance)}'})"
        for distance, key in sorted(found)
    ]


def _narrowed(listing: Listing, width: int) -> Listing:
    columns = list(zip(listing.headings, *listing.rows, strict=True))
    for spare in SPARE_COLUMNS:
        needed = sum(max(len(name.lstrip(">")), *map(len, cells)) + 2 for name, *cells in columns)
        if needed - 2 > width:
            columns = [column for column in columns if column[0] != spare]
    headings, *rows = map(list, zip(*columns, strict=True))
    return Listing(listing.title, headings, rows)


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
    scores = {"stranded_load": ">Stranded", "gateway_load": ">Gateway", "load": ">Load"}
    scores |= {"routed_load": ">Routed", "betweenness": ">Betweenness"}
    if not _has_gateway(status):
        del scores["gateway_load"]
    if not _has_routed_load(status):
        del scores["routed_load"]
    rows = [
        [
            *(str(rank), key, str(node["degree"])),
            *(_rounded(node.get(field)) for field in (*scores, "lbc")),
            *(str(node["dance"]), ROLE_WORDS.get(node["role"], "")),
        ]
        for rank, (key, node) in enumerate(ranked, 1)
    ]
    headings = [">#", "Node", ">Links", *scores.values(), ">LBC", ">DANCE", "Role"]
    return Listing("Ranking by load" if status["network"] else "This node", headings, rows)


def _has_routed_load(status: Status) -> bool:
    return any(n.get("routed_load") is not None for n in (status, *status["network"].values()))


def _exact(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}"


def _rounded(value: float | None) -> str:
    return "-" if value is None else f"{value:.{2 if value < 1000 else 0}f}"
