"""`meshcluster traffic`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from cluster.commands import options
from cluster.commands.inspection import FORMAT, print_table
from cluster.commands.lab import check, open_lab, perform
from cluster.errors import InputError
from cluster.lab.packets.counters import MAX_FLOWS, TOLERANCE, Agreement, measure
from cluster.lab.packets.plot import plot
from cluster.lab.packets.sockets import in_thread, routed
from cluster.lab.packets.words import describe_agreement
from cluster.model import store
from cluster.report.destination import check_paths, write_file
from cluster.report.terminal import say


def traffic(
    flows: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=MAX_FLOWS, help="For each pair. By default, by size."),
    ] = None,
    picture: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE.svg", help="Also draw the comparison.")
    ] = None,
    top: Annotated[int, typer.Option(metavar="N", min=0, help="Rows of a table; 0 for all.")] = 10,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
    lab: options.LabName = None,
) -> None:
    """Send real packets between all nodes, and set the kernels' counters beside the load.

    Exit status: 0 they agree within 5%, 1 they do not, 2 bad input.
    """
    name = store.choose(lab)
    opened = open_lab(name)
    backend = routed(opened.backend, "traffic")
    if picture:
        if picture.suffix.lower() != ".svg":
            raise InputError(f"--plot writes SVG, so {picture} should end in .svg")
        check_paths([picture], filter(None, [opened.record.source]))
    statuses = check(opened, timeout).statuses
    with store.locked(name, say):  # a change, or a second measurement, would spoil the counts
        found = perform(opened, in_thread(measure, backend, statuses, flows))
    if as_json:
        print(json.dumps({"format": FORMAT, **{each.metric: _document(each) for each in found}}))
    else:
        for each in found:
            for noun, rows in ("router", each.routers), ("link", each.links):
                if not rows:
                    continue
                columns = [noun, each.metric, "counted"]
                cells = [(" <-> ".join(row.ends), *row[1:]) for row in rows[: top or None]]
                print_table(columns, [dict(zip(columns, row, strict=True)) for row in cells])
                print()
        print(*map(describe_agreement, found), sep="\n", flush=True)
    if not found[0].seeded:
        say("note: before Linux 6.11 all hops hash alike, so flows split unevenly after the first.")
    if picture:
        write_file(picture, plot(found))
        say(f"Wrote {picture}.")
    if not all(found):
        say(f"The counters are more than {TOLERANCE:.0%} off. Look for loss, or raise --flows.")
        raise typer.Exit(1)


def _document(found: Agreement) -> dict[str, Any]:
    return vars(found) | {
        "router_error": found.router_error,
        "link_error": found.link_error,
        "routers": [row._asdict() for row in found.routers],
        "links": [row._asdict() for row in found.links],
    }
