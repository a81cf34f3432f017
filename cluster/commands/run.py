"""`meshcluster run`."""

import json
import math
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from cluster.backends import BACKENDS, Settings
from cluster.commands.terminal import ProgressDisplay, counted, say
from cluster.errors import InputError
from cluster.report.document import run_document
from cluster.report.table import print_failure, print_ranking
from cluster.run import default_timeout, run_interruptibly, run_network
from cluster.topology import load_topology
from meshnode.config import PARSERS


class Mode(StrEnum):
    full = "full"
    local = "local"


class Score(StrEnum):
    volume = "volume"
    size = "size"


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number of seconds greater than 0")
    return value


def _hello(value: float) -> float:
    try:
        return float(PARSERS["hello"](value))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def run(
    source: Annotated[
        str,
        typer.Argument(metavar="TOPOLOGY", help="A topology file, or a generator like grid:8x8."),
    ],
    backend: Annotated[
        str, typer.Option(metavar="|".join(BACKENDS), help="What a node runs in.")
    ] = "process",
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            callback=_seconds,
            help="When to give up, the start included. The default grows with the network.",
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON document instead of the table.")
    ] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of a generated topology.")] = 0,
    hello: Annotated[
        float, typer.Option(metavar="SECONDS", callback=_hello, help="Time between hellos.")
    ] = Settings.hello,
    mode: Annotated[
        Mode, typer.Option(help="local: only LBC and DANCE, without routing.")
    ] = Mode.full,
    score: Annotated[Score, typer.Option(help="What DANCE ranks nodes by.")] = Score.volume,
    top: Annotated[
        int, typer.Option(metavar="N", min=0, help="Rows of the table; 0 for all.")
    ] = 20,
    logs: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep each node's log in this directory.")
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(help="How much the nodes log.")] = LogLevel.info,
) -> None:
    """Run a topology live, verify every node, and rank them.

    Exit status: 0 verified, 1 not converged or failed, 2 bad input.
    """
    if backend not in BACKENDS:
        raise InputError(f"there is no backend {backend!r}; choose from: {', '.join(BACKENDS)}")
    topology = load_topology(source, seed=seed)
    total = len(topology.costs)
    say(f"{source}: {counted(total, 'node')}, {counted(topology.link_count, 'link')}")
    for notice in topology.notices:
        say(f"note: {notice}")

    settings = Settings(hello, mode.value, score.value, log_level.value, logs)
    network = BACKENDS[backend](topology, settings)
    timeout = timeout or default_timeout(topology, hello)
    with ProgressDisplay(total) as display:
        outcome = run_interruptibly(
            run_network(network, timeout, display.starting, display.verifying)
        )

    verdict = outcome.verdict
    if verdict.converged:
        say(
            f"Verified: {counted(total, 'node')} started in {outcome.start_seconds:.1f} s "
            f"and had exact values {verdict.seconds:.1f} s later."
        )
    else:
        seconds = outcome.start_seconds + verdict.seconds
        print_failure(replace(verdict, seconds=seconds), Console(stderr=True))
        if seconds >= timeout:
            say(f"\nThe run timed out after {timeout:g} s. --timeout SECONDS allows longer.")
    if logs:
        say(f"The nodes' logs are in {logs}")
    elif not verdict.converged:
        say("--logs DIR keeps the nodes' logs.")

    if as_json:
        document = run_document(verdict, topology)
        print(json.dumps({**document, "start_seconds": round(outcome.start_seconds, 3)}))
    elif verdict.converged:
        print_ranking(verdict.statuses, topology, Console(), top=top or None)
    raise typer.Exit(0 if verdict.converged else 1)
