"""The ranking and the reasons for a failure, in a terminal. Names are never read as markup."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from cluster.checks import Mismatch, as_number, printable
from cluster.collector import Verdict
from cluster.topology.model import Topology

_COLUMNS = {  # field: heading, decimals, legend
    "degree": ("Links", 0, "how many neighbours the node has"),
    "betweenness": ("Betweenness", 1, "pairs of other nodes whose shortest paths cross it"),
    "load": ("Load", 1, "traffic it forwards when every node sends to every other"),
    "lbc": ("LBC", 2, "high where it bridges well-connected groups of nodes"),
    "dance": ("DANCE", 0, "how well connected the nodes within two hops are"),
}
_ROLES = {"critical": ("critical", "bold red"), "semi-critical": ("semi", "yellow")}
_ROLE_LEGEND = (
    "critical: every node within two hops ranks it first by DANCE\n"
    "semi: first in its own two hops, but some there see a better one"
)
_GAP = 2
_MIN_NAME = 12
_SHORT_ID = 9

_GROUPS = {
    "process": "Died",
    "status": "No status",
    "neighbours": "Wrong neighbours",
    "routes": "Wrong routes",
    "own": "Wrong values of their own",
    "network": "Wrong view of other nodes",
}
_EXAMPLES = 5
_NAMED_NODES = 12


def print_ranking(
    nodes: Mapping[str, Mapping[str, Any]],
    topology: Topology,
    console: Console,
    *,
    top: int | None = None,
) -> None:
    """Print the nodes by betweenness, or by LBC in local mode, and a legend."""
    if not nodes:
        console.print("No node has reported any values.")
        return
    local = all(values.get("betweenness") is None for values in nodes.values())
    fields = [name for name in _COLUMNS if not (local and name in ("betweenness", "load"))]
    by = "lbc" if local else "betweenness"

    def order(node: str) -> tuple[float, float, str]:
        # Rounded, so that the last bit of a sum does not decide between equal nodes.
        first, second = (as_number(nodes[node].get(name)) or 0.0 for name in (by, "dance"))
        return -float(f"{first:.10g}"), -second, node

    shown = sorted(nodes, key=order)[:top]
    columns = {"#": [Text(str(place + 1)) for place in range(len(shown))], "Node": []}
    for name in fields:
        heading, decimals, _ = _COLUMNS[name]
        columns[heading] = [Text(_number(nodes[n].get(name), decimals)) for n in shown]
    columns["Role"] = [Text(*_ROLES.get(str(nodes[n].get("role")), ("", ""))) for n in shown]
    used = sum(max([len(h), *map(len, cells)]) for h, cells in columns.items() if h != "Node")
    room = max(_MIN_NAME, console.width - used - _GAP * (len(columns) - 1))
    columns["Node"] = _names(shown, topology, room)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in columns:
        table.add_column(heading, justify="left" if heading in ("Node", "Role") else "right")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row)

    count = _count(len(nodes), "node")
    scope = count if len(shown) == len(nodes) else f"Top {len(shown)} of {count}"
    console.print(Text(f"{scope}, ranked by {'LBC' if local else 'betweenness'}", "bold"))
    console.print(table)
    console.print()
    if critical := sorted(n for n, values in nodes.items() if values.get("role") == "critical"):
        console.print(Text(f"Critical nodes ({len(critical)}): {_some(critical, topology)}\n"))
    legend = Table.grid(padding=(0, _GAP))
    for name in fields:
        legend.add_row(_COLUMNS[name][0], _COLUMNS[name][2], style="dim")
    legend.add_row("Role", _ROLE_LEGEND, style="dim")
    console.print(legend)


def print_failure(verdict: Verdict, console: Console) -> None:
    """Print what was wrong, causes before their effects, with a few examples of each kind."""
    console.print(Text(f"Not verified after {verdict.seconds:.1f} s.", "bold red"))
    if not verdict.mismatches:
        console.print(
            "The values were exact at the last look, but had not stayed so for long enough. "
            "Try a longer --timeout."
        )
    groups: dict[str, dict[str, list[Mismatch]]] = {kind: {} for kind in _GROUPS}
    for mismatch in verdict.mismatches:
        kind = mismatch.field.partition("[")[0]
        groups.get(kind, groups["own"]).setdefault(mismatch.node, []).append(mismatch)

    for kind, by_node in groups.items():
        if not by_node:
            continue
        total = sum(map(len, by_node.values()))
        extent = _count(len(by_node), "node") + (f", {total} values" * (total > len(by_node)))
        console.print(Text(f"\n{_GROUPS[kind]} ({extent})", "bold"))
        # The first fault of each node, then the second of each, so that one node hides no other.
        first = list(by_node.values())[:_EXAMPLES]
        examples = [m[i] for i in range(_EXAMPLES) for m in first if i < len(m)][:_EXAMPLES]
        lines = [str(mismatch) for mismatch in examples]
        if others := list(by_node)[_EXAMPLES:]:
            lines.append(f"also at {_some(others, Topology())}")
        elif total > len(examples):
            lines.append(f"and {total - len(examples)} more")
        for line in lines:
            console.print(Padding(Text(line, overflow="fold"), (0, 0, 0, 2), expand=False))


def _names(nodes: list[str], topology: Topology, room: int) -> list[Text]:
    """Return "id label" for each node within `room` cells, folded if a cut would be ambiguous."""
    names = [_name(node, topology, room) for node in nodes]
    uses = Counter(name.plain for name in names)
    return [
        name if uses[name.plain] == 1 else _fold(printable(node), room)
        for node, name in zip(nodes, names, strict=True)
    ]


def _name(node: str, topology: Topology, room: int) -> Text:
    label = topology.labels.get(node, "")
    if label in ("", node):
        return Text(_cut_middle(printable(node), room))
    label = printable(label)
    id_room = max(_SHORT_ID, room // 2, room - cell_len(label) - 1)
    short = _cut_middle(printable(node), id_room)
    name = Text.assemble(short, " ", (label, "cyan"))
    name.truncate(room, overflow="ellipsis")
    return name


def _fold(text: str, room: int) -> Text:
    return Text("\n").join(Text(text).wrap(Console(), room, overflow="fold"))


def _cut_middle(text: str, room: int) -> str:
    """Keep both ends: hashes differ at the start, addresses and serial numbers at the end."""
    if cell_len(text) <= room:
        return text
    tail = set_cell_size(text[::-1], (room - 1) // 2)[::-1]
    return f"{set_cell_size(text, room // 2)}…{tail}"


def _some(nodes: list[str], topology: Topology) -> str:
    names = ", ".join(_name(node, topology, 30).plain for node in nodes[:_NAMED_NODES])
    return names + (f" and {len(nodes) - _NAMED_NODES} more" if nodes[_NAMED_NODES:] else "")


def _number(value: object, decimals: int) -> str:
    if (number := as_number(value)) is None:
        return "?"
    return f"{number:,.{decimals}f}" if abs(number) < 1e7 else f"{number:.3g}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
