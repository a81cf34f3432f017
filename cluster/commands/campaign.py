"""`meshcluster campaign`."""

import multiprocessing
import os
import signal
import time
import traceback
from collections.abc import Generator
from contextlib import closing
from typing import Annotated

import typer

from cluster.errors import InputError
from cluster.report.terminal import LINE_SECONDS, counted, say
from cluster.signals import ENDING_SIGNALS, interruptible
from cluster.sim.campaign import run_seed

SEEDS = 100


def campaign(
    seeds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help=f"How many. [default: {SEEDS}]")
    ] = None,
    first: Annotated[
        int | None, typer.Option(metavar="SEED", min=0, help="Where to start. [default: 0]")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Processes. [default: one a core]")
    ] = None,
    replay: Annotated[
        int | None, typer.Option(metavar="SEED", min=0, help="Run one seed and tell its story.")
    ] = None,
) -> None:
    """Simulate random networks under random faults, and check for loops and wrong values.

    Exit status: 0 all seeds passed, 1 one failed, 2 bad input.
    """
    if replay is not None and (seeds, first) != (None, None):
        raise InputError("--replay runs one seed; leave out --seeds and --first")
    with interruptible("the campaign is stopped"):
        if replay is None:
            start = first or 0
            passed = _run(range(start, start + (seeds or SEEDS)), jobs or os.cpu_count() or 1)
        else:
            passed = _replay(replay)
    raise typer.Exit(0 if passed else 1)


def _replay(seed: int) -> bool:
    print(f"Seed {seed}. Times are simulated seconds.")
    try:
        fault = run_seed(seed, print)
    except BrokenPipeError:
        raise
    except Exception as error:
        traceback.print_exc()  # where the node crashed is what a replay is for
        fault = f"a crash: {error!r}"
    print(f"Seed {seed} failed: {fault}" if fault else f"Seed {seed} passed.")
    return fault is None


def _run(seeds: range, jobs: int) -> bool:
    began = shown = time.monotonic()
    failed = 0
    with closing(_results(seeds, min(jobs, len(seeds)))) as results:
        for done, (seed, fault) in enumerate(zip(seeds, results, strict=True), 1):
            if fault:
                failed += 1
                print(f"Seed {seed} failed: {fault}")
                print(f"  meshcluster campaign --replay {seed}", flush=True)
            if (now := time.monotonic()) - shown >= LINE_SECONDS:
                shown = now
                say(f"{now - began:5.1f} s  {done}/{len(seeds)} seeds, {failed} failed")
    outcome = f"{failed} failed" if failed else "all passed"
    span = f"{counted(len(seeds), 'seed')}, {seeds[0]} to {seeds[-1]}"
    print(f"{span}, in {time.monotonic() - began:.1f} s: {outcome}.")
    return not failed


def _results(seeds: range, jobs: int) -> Generator[str | None, None, None]:
    if jobs == 1:
        yield from map(run_seed, seeds)
    else:
        with multiprocessing.Pool(jobs, _leave_signals_to_the_parent) as pool:
            yield from pool.imap(run_seed, seeds)


def _leave_signals_to_the_parent() -> None:
    for number in ENDING_SIGNALS:  # the pool ends its workers with SIGTERM
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.SIG_IGN)
