"""`meshcluster run`."""

import gc
import time
from dataclasses import replace
from typing import Any

import typer
from rich.console import Console

from cluster.backends import BACKENDS, Settings
from cluster.backends.base import sample_interval
from cluster.backends.network import Network
from cluster.backends.sim import SimBackend, peak_memory
from cluster.commands import options, output
from cluster.lab.player import Player
from cluster.lab.run import Outcome, default_timeout, run_network
from cluster.lab.scenario import read_scenario
from cluster.model.gateways import add_gateways
from cluster.model.record import Record
from cluster.report.result import run_result
from cluster.report.table import print_failure
from cluster.report.terminal import ProgressDisplay, counted, say
from cluster.signals import run_interruptibly, run_simulated
from cluster.verify.collector import Progress


def run(
    source: options.Source,
    backend: options.BackendName = "process",
    timeout: options.Timeout = None,
    as_json: options.Json = False,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    hello: options.Hello = Settings.hello,
    loss: options.Loss = 0.0,
    mode: options.NodeMode = options.Mode.full,
    score: options.NodeScore = options.Score.volume,
    top: options.Top = None,
    sort: output.Sort = None,
    kind: output.FormatName = None,
    file: output.Output = None,
    report: output.Report = None,
    logs: options.Logs = None,
    log_level: options.NodeLogLevel = options.LogLevel.info,
    flags: options.NodeFlags = None,
    auth: options.Auth = False,
    image: options.Image = None,
    scenario: options.Scenario = None,
    delay: options.Delay = None,
    jitter: options.Jitter = None,
    duplicate: options.Duplicate = None,
    reorder: options.Reorder = None,
    everything: output.Everything = False,
    radio: options.Radio = False,
    gateways: options.Gateways = None,
    without_links: options.WithoutLinks = None,
    routing: options.Routing = Settings.routing,
) -> None:
    """Run a topology, live or simulated, verify every node, and rank them.

    Exit status: 0 verified, 1 not converged or failed, 2 bad input.
    """
    inputs = [source, scenario]
    wanted = output.prepare(
        kind,
        as_json,
        file,
        report,
        top,
        sort,
        everything=everything,
        inputs=inputs,
        mode=mode.value,
        routed=routing != Settings.routing,
    )
    air = options.read_air(
        backend, delay=delay, jitter=jitter, duplicate=duplicate, reorder=reorder
    )
    settings = options.read_settings(
        backend, hello, mode, score, log_level, logs, loss, flags, auth, image, radio, routing
    )
    topology = options.read_topology(source, seed, cost, input_format, without_links)
    add_gateways(topology, gateways or (), mode.value)
    output.check_sort(wanted, topology)
    if radio:
        topology = options.radio_topology(topology, backend)
    network: Network
    if backend == options.SIM:
        network = SimBackend(topology, settings, air, seed)
        timeout = timeout or network.default_timeout()
    else:
        record = Record(topology, settings, backend=backend)
        network = live = BACKENDS[backend](topology, settings, record)
        live.sample = sample_interval(len(topology.costs)) if report else None
        timeout = timeout or default_timeout(topology, hello, radio)
    player = None
    if scenario is not None:
        player = Player(network, read_scenario(scenario, network.record), say)

    outcome = _perform(network, timeout, player)
    verdict, topology = outcome.last, network.in_force(outcome.last)
    _tell(network, outcome, timeout)
    result = run_result(verdict, topology, _timing(network, outcome, player))
    # After a scenario too, the chart is that of the start.
    output.deliver(replace(result, errors=outcome.verdict.errors), wanted)
    raise typer.Exit(0 if verdict.converged else 1)


def _perform(network: Network, timeout: float, player: Player | None) -> Outcome:
    began = time.monotonic()
    if not isinstance(network, SimBackend):
        with ProgressDisplay(len(network.topology.costs)) as display:
            return run_interruptibly(
                run_network(network, timeout, display.starting, display.verifying, player)
            )
    try:
        with _SimulationDisplay(len(network.topology.costs)) as display:
            outcome = run_simulated(
                run_network(network, timeout, display.starting, display.verifying, player)
            )
    finally:
        gc.freeze()  # or the exit would spend long on freeing the nodes one object at a time
    say(
        f"Simulated {network.now():.2f} s in {time.monotonic() - began:.1f} s of real time, "
        f"with a peak memory of {peak_memory() / 1e6:,.0f} MB."
    )
    return outcome


class _SimulationDisplay(ProgressDisplay):
    def verifying(self, progress: Progress) -> None:
        settled = f"{progress.exact}/{progress.total} nodes settled"
        self._show(progress.exact, f"{settled} after {progress.seconds:.2f} simulated s")


def _tell(network: Network, outcome: Outcome, timeout: float) -> None:
    first, last, unit = outcome.verdict, outcome.last, network.unit
    simulated = isinstance(network, SimBackend)
    if last.converged:
        nodes = counted(len(network.topology.costs), "node")
        if simulated:
            say(f"Verified: {nodes} had exact values after {first.seconds:.2f} {unit}.")
        else:
            say(
                f"Verified: {nodes} started in {outcome.start_seconds:.1f} s "
                f"and had exact values {first.seconds:.1f} s later."
            )
        if outcome.played:
            say(
                "The scenario then ran to its end, "
                + ("with no loop." if simulated else "verified.")
            )
    else:
        seconds = last.seconds + (outcome.start_seconds if outcome.played is None else 0.0)
        print_failure(replace(last, seconds=seconds), Console(stderr=True), unit)
        if seconds >= timeout:
            say(f"\nThe run timed out after {timeout:g} {unit}. --timeout SECONDS allows longer.")
    if network.settings.logs:
        say(f"The nodes' logs are in {network.settings.logs}")
    elif not last.converged:
        say("--logs DIR keeps the nodes' logs.")


def _timing(network: Network, outcome: Outcome, player: Player | None) -> dict[str, Any]:
    """Return what a run adds to the document. A simulation's real time would spoil its replay."""
    fields: dict[str, Any] = {
        "start_seconds": round(outcome.start_seconds, 3),
        "seconds": round(outcome.verdict.seconds, 3),
    }
    if isinstance(network, SimBackend):
        fields["simulated"] = True
    if player:
        fields["scenario"] = [point.as_json() for point in player.checkpoints]
    return fields
