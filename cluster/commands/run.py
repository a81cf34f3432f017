"""`meshcluster run`."""

import json
from dataclasses import replace

import typer
from rich.console import Console

from cluster.backends import BACKENDS, Settings
from cluster.commands import options
from cluster.commands.terminal import ProgressDisplay, counted, say
from cluster.lab.record import Record
from cluster.report.document import run_document
from cluster.report.table import print_failure, print_ranking
from cluster.run import default_timeout, run_interruptibly, run_network


def run(
    source: options.Source,
    backend: options.BackendName = "process",
    timeout: options.Timeout = None,
    as_json: options.Json = False,
    seed: options.Seed = 0,
    hello: options.Hello = Settings.hello,
    loss: options.Loss = 0.0,
    mode: options.NodeMode = options.Mode.full,
    score: options.NodeScore = options.Score.volume,
    top: options.Top = 20,
    logs: options.Logs = None,
    log_level: options.NodeLogLevel = options.LogLevel.info,
    flags: options.NodeFlags = None,
) -> None:
    """Run a topology live, verify every node, and rank them.

    Exit status: 0 verified, 1 not converged or failed, 2 bad input.
    """
    topology = options.read_topology(source, seed)
    total = len(topology.costs)
    extra = tuple(flags or ())
    settings = Settings(hello, mode.value, score.value, log_level.value, logs, loss, extra)
    network = BACKENDS[backend](topology, settings, Record(topology, settings, backend=backend))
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
