"""`meshcluster play`."""

import json
from typing import Annotated

import typer
from rich.console import Console

from cluster.commands import options
from cluster.commands.lab import open_lab, perform
from cluster.lab.player import Player
from cluster.lab.run import default_timeout
from cluster.lab.scenario import read_scenario
from cluster.model import store
from cluster.report.document import run_document
from cluster.report.split import split_notice
from cluster.report.table import print_failure
from cluster.report.terminal import ProgressDisplay, say


def play(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A scenario.")],
    lab: options.LabName = None,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
) -> None:
    """Play a scenario of faults on a lab, which stays as the scenario leaves it.

    Exit status: 0 verified, 1 not converged or failed, 2 bad input.
    """
    name = store.choose(lab)
    with store.locked(name, say):
        opened = open_lab(name)
        record = opened.record
        player = Player(opened.backend, read_scenario(file, record), say)
        timeout = timeout or default_timeout(record.topology, record.settings.hello)
        with ProgressDisplay(len(record.topology.costs)) as display:
            verdict = perform(
                opened,
                player.play(timeout, display.verifying),
                "the lab is still up, and `meshcluster status` shows the changes in force",
            )
    if split := split_notice(opened.backend.current()):
        say(split)
    if verdict.converged:
        say("Verified: the scenario ran to its end.")
    else:
        print_failure(verdict, Console(stderr=True))
        say("\nThe lab is still up. See `meshcluster status` and `meshcluster logs NODE`.")
    if as_json:
        points = [point.as_json() for point in player.checkpoints]
        print(json.dumps(run_document(verdict, opened.backend.current()) | {"scenario": points}))
    raise typer.Exit(0 if verdict.converged else 1)
