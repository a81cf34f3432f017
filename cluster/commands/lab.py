"""`meshcluster up`, `verify` and `down`, and how the other commands reach a lab."""

import os
import re
import time
from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer
from rich.console import Console

from cluster.backends import Settings
from cluster.commands import options, output
from cluster.errors import ClusterError
from cluster.lab.lab import Lab
from cluster.lab.run import LAST_LOOK_SECONDS, default_timeout
from cluster.model import store
from cluster.model.gateways import add_gateways
from cluster.model.record import Record
from cluster.report.output import Options
from cluster.report.result import run_result
from cluster.report.split import parts_of, split_notice
from cluster.report.table import print_failure
from cluster.report.terminal import ProgressDisplay, counted, say
from cluster.signals import run_interruptibly
from cluster.verify.wait import Verdict

T = TypeVar("T")


def open_lab(name: str) -> Lab:
    """Return a lab that is up, or say why it is not."""
    record = store.load(name)
    if not (record.stays and record.ready):
        what = "has not finished its start" if record.stays else "belongs to a `meshcluster run`"
        raise ClusterError(f"lab {name} {what}; `meshcluster down {name}` removes it")
    lab = Lab(record)
    lab.backend.check_access()
    return lab


def perform(lab: Lab, work: Coroutine[Any, Any, T], after: str = "the lab is still up") -> T:
    async def closing() -> T:
        try:
            return await work
        finally:
            lab.backend.close()

    return run_interruptibly(closing(), after)


def up(
    source: options.Source,
    backend: options.LabBackendName = "process",
    name: Annotated[
        str | None,
        typer.Option("--name", "--lab", metavar="NAME", help="By default, after the topology."),
    ] = None,
    timeout: options.Timeout = None,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    hello: options.Hello = Settings.hello,
    loss: options.Loss = 0.0,
    mode: options.NodeMode = options.Mode.full,
    score: options.NodeScore = options.Score.volume,
    logs: options.Logs = None,
    log_level: options.NodeLogLevel = options.LogLevel.info,
    flags: options.NodeFlags = None,
    auth: options.Auth = False,
    image: options.Image = None,
    radio: options.Radio = False,
    gateways: options.Gateways = None,
    without_links: options.WithoutLinks = None,
    routing: options.Routing = Settings.routing,
) -> None:
    """Start a lab that stays up, verify it, and print its name."""
    settings = options.read_settings(
        backend, hello, mode, score, log_level, logs, loss, flags, auth, image, radio, routing
    )
    topology = options.read_topology(source, seed, cost, input_format, without_links)
    add_gateways(topology, gateways or (), mode.value)
    if radio:
        topology = options.radio_topology(topology, backend)
    file = os.path.abspath(source) if os.path.isfile(source) else None
    record = Record(topology, settings, backend=backend, stays=True, source=file)
    Lab(record).backend.check_host()
    timeout = timeout or default_timeout(topology, hello, radio)
    began = time.monotonic()
    with store.created(record, _name_for(source) if name is None else name, exact=name is not None):
        lab = Lab(record)
        with ProgressDisplay(len(topology.costs)) as display:
            perform(lab, lab.up(timeout, display.starting), "the lab is removed")
    seconds = time.monotonic() - began
    say(f"Lab {record.name} is up after {seconds:.1f} s. `meshcluster down` removes it.")
    print(record.name, flush=True)
    check(lab, max(timeout - seconds, LAST_LOOK_SECONDS))


def _name_for(source: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", Path(source).stem).strip("-")[:30] or "lab"


def verify(
    name: options.LabArgument = None,
    lab: options.LabName = None,
    timeout: options.Timeout = None,
    as_json: options.Json = False,
    top: options.Top = None,
    sort: output.Sort = None,
    kind: output.FormatName = None,
    file: output.Output = None,
    report: output.Report = None,
    everything: output.Everything = False,
) -> None:
    """Check a lab against its topology as it now stands.

    Exit status: 0 verified, 1 not converged or failed, 2 bad input.
    """
    name = store.choose(name or lab)
    with store.locked(name, say):  # not in the middle of a change
        opened = open_lab(name)
    mode, inputs = opened.record.settings.mode, [opened.record.source]
    wanted = output.prepare(
        kind,
        as_json,
        file,
        report,
        top,
        sort,
        everything=everything,
        inputs=inputs,
        mode=mode,
        routed=opened.record.settings.follows,
    )
    check(opened, timeout, wanted)


def check(lab: Lab, timeout: float | None, wanted: Options | None = None) -> Verdict:
    """Verify, and write the output that is `wanted`. Exit if the values are not exact."""
    record = lab.record
    topology = record.conditions.current(record.topology)
    timeout = timeout or default_timeout(topology, record.settings.hello, record.settings.radio)
    with ProgressDisplay(max(len(topology.costs), 1)) as display:
        result = perform(lab, lab.verify(timeout, display.verifying))
    verdict, seconds = result.verdict, result.seconds
    topology = lab.backend.in_force(verdict)
    if split := split_notice(topology):
        say(split)
    if seconds is None:
        print_failure(verdict, Console(stderr=True))
        say("\nThe lab is still up. See `meshcluster status` and `meshcluster logs NODE`.")
    else:
        size = f"{counted(len(topology.costs), 'node')}, {counted(topology.link_count, 'link')}"
        say(f"Verified: {size}. Converged {seconds:.1f} s after the last change.")
    if wanted:
        timing = {"since_change": seconds and round(seconds, 3), "parts": len(parts_of(topology))}
        output.deliver(run_result(verdict, topology, timing), wanted)
    if not verdict.converged:
        raise typer.Exit(1)
    return verdict


def down(name: options.LabArgument = None, lab: options.LabName = None) -> None:
    """Remove a lab, also after a crash or a start that did not finish."""
    name = store.choose(name or lab)
    with store.locked(name, say):
        try:
            record = store.load(name)
        except store.NoRecord:
            store.forget_empty(name)
        else:
            opened = Lab(record)
            opened.backend.check_access()
            perform(opened, opened.down(), "run `meshcluster down` again")
    say(f"Lab {name} is removed.")
