"""`meshcluster collect`."""

import sys
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import islice
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

from cluster.commands import options, output
from cluster.errors import InputError
from cluster.report.output import Format
from cluster.report.result import Result, run_result
from cluster.report.table import print_failure, print_ranking
from cluster.report.terminal import ProgressDisplay, counted, say
from cluster.signals import run_interruptibly
from cluster.topology import Topology
from cluster.verify.address import FORMS, Address, parse_address
from cluster.verify.checks import printable
from cluster.verify.collector import Verdict
from cluster.verify.survey import Survey, gather

MAX_ADDRESSES = 16_384
MAX_FILE_BYTES = 4 * 2**20
SHOWN = 20
"""Lines or names of one kind in the terminal. The JSON has them all."""


def collect(
    addresses: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ADDRESS...", help="A node's --http as HOST:PORT or URL, or its control socket."
        ),
    ] = None,
    listing: Annotated[
        str | None,
        typer.Option("--from", metavar="FILE", help="Addresses, one a line. - is standard input."),
    ] = None,
    timeout: Annotated[
        float,
        typer.Option(
            metavar="SECONDS", min=0, max=86_400, help="How long to retry a network that moves."
        ),
    ] = 15,
    as_json: options.Json = False,
    top: options.Top = None,
    sort: output.Sort = None,
    kind: output.FormatName = None,
    file: output.Output = None,
    report: output.Report = None,
    everything: output.Everything = False,
) -> None:
    """Gather from running nodes, verify them against the links they report, and rank them.

    Exit status: 0 all answered and were verified, 1 not, 2 bad input.
    """
    if timeout != timeout:
        raise InputError("--timeout needs a number of seconds")
    wanted = output.prepare(
        kind,
        as_json,
        file,
        report,
        top,
        sort,
        everything=everything,
        inputs=[listing],
        mode="full",
        routed=True,
    )
    places = read_addresses(addresses or [], listing)
    with ProgressDisplay(len(places)) as display:
        survey, seconds = run_interruptibly(gather(places, timeout, display.verifying))
    _tell(survey, seconds)
    result = _result(survey, seconds)
    if (
        (view := result.document.get("view"))
        and wanted.format == Format.table
        and not wanted.output
    ):
        console = Console()
        console.print(Text(f"\nUNVERIFIED: the network as {printable(view['of'])} sees it", "bold"))
        print_ranking(
            view["nodes"], Topology(), console, top=wanted.top, by=wanted.sort, brief=wanted.brief
        )
    output.deliver(result, wanted)
    raise typer.Exit(0 if survey.verified and not survey.silent else 1)


def read_addresses(arguments: list[str], listing: str | None) -> list[Address]:
    given = [("", text) for text in arguments]
    if listing is not None:
        for number, line in enumerate(_read(listing).splitlines(), 1):
            if text := f" {line}".replace("\t", " ").partition(" #")[0].strip():
                given.append((f"{listing}, line {number}: ", text))
    addresses: dict[Address, None] = {}
    for where, text in given:
        try:
            addresses.setdefault(parse_address(text))
        except ValueError as error:
            raise InputError(f"{where}{error}") from None
    if not addresses:
        raise InputError(f"{listing or 'the command'} has no address; {FORMS}")
    if len(addresses) > MAX_ADDRESSES:
        raise InputError(f"{len(addresses):,} addresses are above the limit of {MAX_ADDRESSES:,}")
    return list(addresses)


def _read(listing: str) -> str:
    try:
        with sys.stdin.buffer if listing == "-" else open(listing, "rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{listing} is above the limit of {MAX_FILE_BYTES // 2**20} MiB")
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {listing}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{listing} is not UTF-8 text") from None


def _result(survey: Survey, seconds: float) -> Result:
    accounts = survey.accounts
    statuses = {node: account.status for node, account in accounts.items()}
    more: dict[str, Any] = {
        "settings": {"mode": survey.mode, "score": survey.score},
        "addresses": survey.addresses,
        "silent": survey.silent,
        "missing": survey.missing,
        "partly_compared": survey.partial,
        "warnings": {node: a.warnings for node, a in accounts.items() if a.warnings},
    }
    if survey.missing:
        widest = max(accounts.values(), key=lambda account: len(account.status["network"]))
        if view := widest.view:
            more["view"] = {"of": widest.id, "nodes": view}
    verdict = Verdict(survey.verified, seconds, statuses, survey.mismatches)
    result = run_result(verdict, survey.topology, more)
    if _follows(survey):
        for node, values in result.nodes.items():
            values["routed_load"] = accounts[node].routed_load
    return result


def _follows(survey: Survey) -> bool:
    return any(account.routed_load is not None for account in survey.accounts.values())


def _tell(survey: Survey, seconds: float) -> None:
    if survey.verified:
        nodes, links = counted(len(survey.whole), "node"), survey.topology.link_count
        say(f"Verified: {nodes} had exact values for the {counted(links, 'link')} they report.")
    elif survey.wrong:
        print_failure(Verdict(False, seconds, {}, survey.wrong), Console(stderr=True))
    elif survey.missing and not survey.silent:
        say("Not verified: that takes the address of every node.")
    else:
        say(f"Not verified after {seconds:.1f} s.")
    if survey.exact and not survey.held:
        say("The values were exact at the last look, but the network kept changing.")
    if survey.partial:
        _section("Compared with the reference", _coverage(survey))
    _section("No status from", [f"{place}: {why}" for place, why in survey.silent.items()])
    if survey.missing:
        cause = "not listed, or at an address above" if survey.silent else "not listed"
        _section(f"Known to other nodes, but {cause}", [_some(survey.missing)])
    twins = [f"{node}: at {_some(places)}" for node, places in survey.twins.items()]
    _section("Two nodes with one id; rename one", twins)
    _section("The nodes warn", _warnings(survey))
    if survey.parts > 1:
        say(f"note: the network is in {survey.parts} parts, and each value is that of one part")
    if measured := {frozenset(ends) for ends in survey.measured}:
        some = counted(len(measured), "link")
        say(f"note: the nodes measure the cost of {some}, and such costs are taken as reported")
    if _follows(survey):
        say("note: routed_load is as reported; verifying it would take the kernels' tables")


def _coverage(survey: Survey) -> list[str]:
    counts = Counter(", ".join(fields) or "nothing" for fields in survey.partial.values())
    return [
        *([f"{counted(len(survey.whole), 'node')}: everything"] if survey.whole else []),
        *(f"{counted(count, 'node')}: {fields}" for fields, count in counts.items()),
        *([] if survey.wrong else ["None of these values was wrong."]),
        "Routes, load, betweenness and roles need an answer from each node of a component.",
    ]


def _warnings(survey: Survey) -> list[str]:
    nodes: dict[str, list[str]] = {}
    for node, account in survey.accounts.items():
        for text in dict.fromkeys(account.warnings):
            nodes.setdefault(text, []).append(node)
    return [f"{_some(who)}: {text}" for text, who in nodes.items()]


def _section(title: str, lines: Collection[str]) -> None:
    if lines:
        say("\n  ".join([f"\n{title}:", *_bounded(lines)]))


def _some(names: Collection[str]) -> str:
    return ", ".join(_bounded(names))


def _bounded(items: Collection[str]) -> Iterable[str]:
    yield from islice(items, SHOWN)
    if len(items) > SHOWN:
        yield f"and {len(items) - SHOWN} more"
