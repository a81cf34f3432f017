"""The ranking, the findings and the reasons for a failure, in a terminal. No name is markup."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console, Group
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from cluster.analysis.finding import Finding
from cluster.report.metrics import METRICS, available, default_metric, ranked
from cluster.topology.model import Topology
from cluster.verify.checks import Mismatch, as_number, printable
from cluster.verify.collector import Verdict
from meshnode.overview import ROLE_WORDS

_COLUMNS = ("degree", "betweenness", "load", "lbc", "dance")
_ROLE_LEGEND = (
    "centre: of its region; every node within two hops ranks it first by DANCE\n"
    "local: first in its own two hops, but some there see a better one"
)
_GAP = 2
_MIN_NAME = 12
_SHORT_ID = 9

_GROUPS = {
    "process": "Died",
    "status": "No status",
    "neighbours": "Wrong neighbours",
    "routes": "Wrong routes",
    "kernel": "Kernels that do not forward as their nodes say",
    "packets": "Real packets",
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
    by: str | None = None,
    brief: bool = False,
) -> None:
    """Print the nodes and a legend. The default order is betweenness, or LBC in local mode.

    `brief` leaves out the legend, and keeps the centres of regions to one line.
    """
    if not nodes:
        console.print("No node has reported any values.")
        return
    local = default_metric(nodes) != "betweenness"
    by = by or default_metric(nodes)
    fields = [name for name in _COLUMNS if not (local and name in ("betweenness", "load"))]
    extras = ("betweenness_", "routed", "gateway", "uplink")
    variants = [name for name in available(nodes) if name.startswith(extras)]
    if more := [name for name in dict.fromkeys([*variants, by]) if name not in fields]:
        # They take the place of load, so that 80 columns still do.
        spare = ("load", "lbc", "dance") if "uplink_cut" in more else ("load",)
        fields = [name for name in fields if name not in spare or name == by] + more
    shown = ranked(nodes, by)[:top]
    columns = {"#": [Text(str(place + 1)) for place in range(len(shown))], "Node": []}
    for name in fields:
        heading, decimals, _ = METRICS[name]
        columns[heading] = [Text(_number(nodes[n].get(name), decimals)) for n in shown]
    columns["Role"] = [Text(*_role(n, nodes[n], topology)) for n in shown]
    used = sum(max([len(h), *map(len, cells)]) for h, cells in columns.items() if h != "Node")
    room = max(_MIN_NAME, console.width - used - _GAP * (len(columns) - 1))
    columns["Node"] = _names(shown, topology, room, console.encoding)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for heading in columns:
        table.add_column(heading, justify="left" if heading in ("Node", "Role") else "right")
    for row in zip(*columns.values(), strict=True):
        table.add_row(*row)

    count = _count(len(nodes), "node")
    scope = count if len(shown) == len(nodes) else f"Top {len(shown)} of {count}"
    order = by.upper() if by in ("lbc", "dance") else by
    console.print(Text(f"{scope}, ranked by {order}", "bold"))
    console.print(table)
    if not brief:
        console.print()
    critical = sorted(n for n, values in nodes.items() if values.get("role") == "critical")
    if centres := [n for n in critical if topology.costs.get(n) and n not in topology.offline]:
        for named in range(_NAMED_NODES, 0, -1):
            names = _some(centres, topology, console.encoding, named)
            line = Text(f"Centres of regions ({len(centres)}): {names}")
            if not brief or line.cell_len <= console.width:
                break
        console.print(line, end="\n" if brief else "\n\n")
    if brief:
        return
    legend = Table.grid(padding=(0, _GAP))
    for name in fields:
        legend.add_row(METRICS[name].title, METRICS[name].meaning, style="dim")
    legend.add_row("Role", _ROLE_LEGEND, style="dim")
    console.print(legend)


def _role(node: str, values: Mapping[str, Any], topology: Topology) -> tuple[str, str]:
    """Return a word and its style. A node without links is the centre of nothing."""
    if node in topology.offline:
        return "offline", "dim"
    if node in topology.gateways:
        return "gateway", ""
    role = str(values.get("role")) if topology.costs.get(node) else ""
    return ROLE_WORDS.get(role, ""), "bold" if role == "critical" else ""


def question_and_answer(finding: Finding, encoding: str) -> Group:
    answer = Padding(_folding(finding.answer, encoding), (0, 0, 0, 2), expand=False)
    return Group(_folding(finding.question, encoding, "bold"), answer)


def print_findings(findings: Iterable[Finding], console: Console) -> None:
    for finding in findings:
        console.print()
        console.print(question_and_answer(finding, console.encoding))
        if finding.details:
            console.print(bullets(finding.details, console.encoding))


def bullets(lines: Iterable[str], encoding: str) -> Table:
    grid = Table.grid(padding=(0, 1, 0, 0))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row("  -", _folding(line, encoding))
    return grid


def print_failure(verdict: Verdict, console: Console, unit: str = "s") -> None:
    """Print what was wrong, causes before their effects, with a few examples of each kind."""
    console.print(Text(f"Not verified after {verdict.seconds:.1f} {unit}.", "bold red"))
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
            lines.append(f"also at {_some(others, Topology(), console.encoding)}")
        elif total > len(examples):
            lines.append(f"and {total - len(examples)} more")
        for line in lines:
            console.print(Padding(Text(line, overflow="fold"), (0, 0, 0, 2), expand=False))


def _shown(text: str, encoding: str) -> str:
    """Spell out what the terminal cannot show, before the text's width is measured."""
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def _folding(text: str, encoding: str, style: str = "") -> Text:
    return Text(_shown(text, encoding), style, overflow="fold")


def _names(nodes: list[str], topology: Topology, room: int, encoding: str) -> list[Text]:
    """Return "label id" for each node within `room` cells, folded if a cut would be ambiguous."""
    names = [_name(node, topology, room, encoding) for node in nodes]
    uses = Counter(name.plain for name in names)
    return [
        name if uses[name.plain] == 1 else _fold(_shown(node, encoding), room)
        for node, name in zip(nodes, names, strict=True)
    ]


def _name(node: str, topology: Topology, room: int, encoding: str) -> Text:
    label, node = _shown(topology.labels.get(node, ""), encoding), _shown(node, encoding)
    mark = "…" if encoding.startswith("utf") else "~"
    if label in ("", node):
        return Text(_cut_middle(node, room, mark))
    name = Text(_cut_middle(label, room, mark))
    if (id_room := room - name.cell_len - 1) >= min(_SHORT_ID, cell_len(node)):
        name.append(f" {_cut_middle(node, id_room, mark)}", "dim")
    return name


def _fold(text: str, room: int) -> Text:
    return Text("\n").join(Text(text).wrap(Console(), room, overflow="fold"))


def _cut_middle(text: str, room: int, mark: str) -> str:
    """Keep both ends: hashes differ at the start, addresses and serial numbers at the end."""
    if cell_len(text) <= room:
        return text
    tail = set_cell_size(text[::-1], (room - 1) // 2)[::-1]
    return f"{set_cell_size(text, room // 2)}{mark}{tail}"


def _some(nodes: list[str], topology: Topology, encoding: str, most: int = _NAMED_NODES) -> str:
    called = (topology.labels.get(node) or node for node in nodes[:most])
    names = ", ".join(_name(name, Topology(), 30, encoding).plain for name in called)
    return names + (f" and {len(nodes) - most} more" if nodes[most:] else "")


def _number(value: object, decimals: int) -> str:
    if (number := as_number(value)) is None:
        return "?"
    return f"{number:,.{decimals}f}" if abs(number) < 1e7 else f"{number:.3g}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
