"""`meshcluster what-if` and `meshcluster compare`."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

import typer

from cluster import analysis
from cluster.commands import options
from cluster.errors import InputError
from cluster.model.gateways import add_gateways
from cluster.report.destination import write_stdout
from cluster.report.document import FORMAT
from cluster.report.output import findings_text
from cluster.report.working import showing_progress
from cluster.signals import interruptible
from cluster.topology import Topology
from cluster.topology.names import find_node
from meshnode.cost import UNIT, parse_cost


def what_if(
    sources: options.Sources,
    fail: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="A node that fails, by id or name. Repeatable."),
    ] = None,
    fail_link: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="A link that fails. Repeatable.")
    ] = None,
    add_link: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B[,cost=C]", help="A new link, of cost 1 by default. Repeatable."),
    ] = None,
    gateways: options.Gateways = None,
    without_links: options.WithoutLinks = None,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Fail nodes or links, or add links, and see who is cut off and where the load goes.

    Exit status: 0 done, 1 failed, 2 bad input.
    """
    if not (fail or fail_link or add_link):
        raise InputError("nothing to try: give --fail NODE, --fail-link A,B or --add-link A,B")
    with interruptible("the analysis is stopped"), showing_progress():
        topology = options.read_topology(sources, seed, cost, input_format, without_links)
        add_gateways(topology, gateways or ())
        findings = analysis.what_if(
            topology,
            [find_node(topology, name, "--fail") for name in fail or ()],
            [_ends(topology, text, "--fail-link") for text in fail_link or ()],
            [_new_link(topology, text) for text in add_link or ()],
        )
    _print(findings, as_json)


def compare(
    before: Annotated[str, typer.Argument(metavar="BEFORE", help="The older topology file.")],
    after: Annotated[str, typer.Argument(metavar="AFTER", help="The newer one.")],
    gateways: options.Gateways = None,
    without_links: options.WithoutLinks = None,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Compare two snapshots: what vanished, what appeared, and new single points of failure.

    Exit status: 0 done, 1 failed, 2 bad input.
    """
    with interruptible("the comparison is stopped"), showing_progress():
        old, new = (
            options.read_topology(source, seed, cost, input_format, without_links)
            for source in (before, after)
        )
        # A gateway may be the very node that vanished or appeared.
        known = Topology(costs=old.costs | new.costs, labels=old.labels | new.labels)
        named = {find_node(known, name, "gateway") for name in gateways or ()}
        for topology in old, new:
            add_gateways(topology, named & topology.costs.keys() - topology.offline)
        findings = analysis.compare(old, new)
    _print(findings, as_json)


def _print(findings: Sequence[analysis.Finding], as_json: bool) -> None:
    if as_json:
        document = {"format": FORMAT, "findings": list(map(asdict, findings))}
        write_stdout(json.dumps(document) + "\n", "utf-8")
    else:
        write_stdout(findings_text(findings), None)


def _ends(topology: Topology, text: str, flag: str) -> tuple[str, str]:
    """Split at the comma that leaves two nodes, since a name may hold a comma too."""
    known = {*topology.costs, *topology.labels.values()}
    splits = [(text[:at], text[at + 1 :]) for at, sign in enumerate(text) if sign == ","]
    splits += [(a.strip(), b.strip()) for a, b in splits]
    if not splits:
        raise InputError(f"{flag} {text}: give both ends with a comma between them, as A,B")
    a, b = max(splits, key=lambda ends: sum(end in known for end in ends))
    return find_node(topology, a, flag), find_node(topology, b, flag)


def _new_link(topology: Topology, text: str) -> tuple[str, str, int]:
    ends, given, value = text.partition(",cost=")
    try:
        cost = parse_cost(value) if given else UNIT
    except ValueError as error:
        raise InputError(f"--add-link {text}: {error}") from None
    return (*_ends(topology, ends, "--add-link"), cost)
