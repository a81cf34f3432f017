"""`meshcluster ls`, `status`, `logs`, `exec` and `ping`."""

import json
import os
import signal
import time
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import typer
from rich.cells import cell_len

from cluster.commands import options
from cluster.commands.lab import open_lab, perform
from cluster.errors import ClusterError, InputError
from cluster.lab.lab import Lab
from cluster.lab.packets.reach import ping_all
from cluster.lab.packets.words import describe_reach
from cluster.model import store
from cluster.model.faults import Conditions, check_node, describe, link_key
from cluster.report.split import parts_of, split_notice
from cluster.report.terminal import counted, disarmed, say

FORMAT = 1

Node = Annotated[str, typer.Argument(metavar="NODE", help="A node's id.")]


def ls(as_json: options.Json = False) -> None:
    """List the labs."""
    labs = [_summary(name) for name in store.names()]
    if as_json:
        print(json.dumps({"format": FORMAT, "labs": labs}))
    elif labs:
        print_table(["name", "state", "backend", "nodes", "links", "faults", "started"], labs)
    else:
        say(f"No lab is up in {store.root()}.")
    for lab in labs:
        if "error" in lab:
            say(f"note: {lab['error']}")


def _summary(name: str) -> dict[str, Any]:
    try:
        record = store.load(name)
        if not (record.stays and record.ready):
            state = ("starting" if record.stays else "run") if store.busy(name) else "abandoned"
        else:
            state = "dead" if all(map(Lab(record).backend.died, record.topology.nodes)) else "up"
    except ClusterError as error:
        return {"name": name, "state": "unreadable", "error": str(error)}
    return {
        "name": name,
        "state": state,
        "backend": record.backend,
        "nodes": len(record.topology.costs),
        "links": record.topology.link_count,
        "faults": _count_faults(record.conditions),
        "started": time.strftime("%Y-%m-%d %H:%M", time.localtime(record.created_at)),
    }


def _count_faults(conditions: Conditions) -> int:
    """A link counts once, in however many ways it has failed."""
    one_way = (link_key(*way) for way, loss in conditions.losses.items() if loss == 1)
    return len(conditions.nodes) + len({*conditions.links, *one_way})


def status(
    name: options.LabArgument = None, lab: options.LabName = None, as_json: options.Json = False
) -> None:
    """Show a lab's nodes, their addresses, and what has been changed."""
    opened = open_lab(store.choose(name or lab))
    record = opened.record
    statuses = perform(opened, opened.look("status"))
    nodes = {node: _node_row(opened, node, statuses.get(node)) for node in record.topology.nodes}
    changes = record.conditions.changes()
    if as_json:
        document = {"format": FORMAT, "name": record.name, "backend": record.backend}
        document["parts"] = len(parts_of(opened.backend.current()))
        listed = [{"change": type(change).__name__, **vars(change)} for change in changes]
        print(json.dumps(document | {"nodes": nodes, "changes": listed}))
        return
    loss = f", loss {record.settings.loss:g}" if record.settings.loss else ""
    radio = ", radio" if record.settings.radio else ""
    size = f"{counted(len(nodes), 'node')}, {counted(record.topology.link_count, 'link')}"
    if split := split_notice(opened.backend.current()):
        print(disarmed(split))
    print(f"Lab {record.name} on {record.backend}: {size}{loss}{radio}\n")
    rows = [{"node": node, **row} for node, row in nodes.items()]
    print_table(list(rows[0]), rows)
    if changes:
        print("", *(disarmed(describe(change)) for change in changes), sep="\n")


def _node_row(lab: Lab, node: str, answer: dict[str, Any] | None) -> dict[str, Any]:
    backend = lab.backend
    state: str | None = lab.record.conditions.nodes.get(node)
    row: dict[str, Any] = {
        "number": backend.plan.numbers[node],
        "state": state or ("up" if answer else "dead" if backend.died(node) else "silent"),
        **{name: (answer or {}).get(name) for name in ("degree", "betweenness", "role")},
    }
    if backend.forwards:
        row |= {"ipv6": str(backend.plan.ipv6(node)), "ipv4": str(backend.plan.ipv4(node))}
    return row


def print_table(columns: list[str], rows: list[dict[str, Any]]) -> None:
    """One line a row whatever the terminal's width, so that grep and awk can read it."""
    lines = [[name.upper() for name in columns]]
    lines += [[_cell(row.get(name)) for name in columns] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, strict=True)
        print("  ".join(text + " " * (width - cell_len(text)) for text, width in cells).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}"
    return "-" if value is None else disarmed(str(value))


def logs(
    node: Node,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Wait for more.")] = False,
    lines: Annotated[
        int | None, typer.Option("--lines", "-n", metavar="N", min=0, help="Only the last N.")
    ] = None,
    lab: options.LabName = None,
) -> None:
    """Print a node's log."""
    opened = Lab(store.load(store.choose(lab)))
    check_node(opened.record.topology, node)
    _become(opened.backend.logs_command(node, lines, follow))


def execute(
    node: Node,
    command: Annotated[list[str], typer.Argument(metavar="COMMAND...", help="What to run.")],
    lab: options.LabName = None,
) -> None:
    """Run a command where a node is, such as `meshnode status`. Give --lab before NODE."""
    opened = open_lab(store.choose(lab))
    check_node(opened.record.topology, node)
    command = command[1:] if command[0] == "--" else command
    if not command:
        raise InputError("give a command to run, such as `meshnode status`")
    _become(opened.backend.exec_command(node, command))


def ping(
    a: Annotated[str | None, typer.Argument(metavar="[A]", help="The node that sends.")] = None,
    b: Annotated[str | None, typer.Argument(metavar="[B]", help="The node that answers.")] = None,
    ipv4: Annotated[bool, typer.Option("-4/-6", help="IPv4 or IPv6.")] = False,
    count: Annotated[int, typer.Option("--count", "-c", metavar="N", min=1, help="Pings.")] = 3,
    lab: options.LabName = None,
    everyone: Annotated[
        bool, typer.Option("--all", help="Test every pair, and show who cannot reach whom.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Ping one node from another, or all from all, over the routes that the nodes installed."""
    if (a is not None) if everyone else (b is None):
        raise InputError("give two nodes, or --all")
    if as_json and not everyone:
        raise InputError("--json goes with --all")
    backend = open_lab(store.choose(lab)).backend
    if a is None or b is None:
        reach = ping_all(backend, ipv4, count)
        document = {"format": FORMAT, "pairs": reach.pairs, **vars(reach)}
        print(
            *[json.dumps(document)] if as_json else map(disarmed, describe_reach(reach)), sep="\n"
        )
        raise typer.Exit(0 if reach else 1)
    for node in a, b:
        check_node(backend.topology, node)
    _become(backend.exec_command(a, backend.ping_command(a, b, ipv4, count)))


def _become(command: Sequence[str]) -> NoReturn:
    """Hand the terminal, the signals and the exit status to the command."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    try:
        os.execvp(command[0], list(command))
    except OSError as error:
        raise ClusterError(f"cannot run {command[0]}: {error.strerror}") from None
