"""Running a command's work so that Ctrl-C, SIGTERM or SIGHUP ends it cleanly."""

import asyncio
import signal
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import uvloop

from cluster.errors import ClusterError

T = TypeVar("T")

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class Interrupted(ClusterError):
    def __init__(self, number: int, after: str) -> None:
        super().__init__(f"interrupted by {signal.Signals(number).name}; {after}")
        self.exit_status = 128 + number


def _heeded_signals() -> list[signal.Signals]:
    nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [number for number in ENDING_SIGNALS if not (nohup and number == signal.SIGHUP)]


@contextmanager
def interruptible(after: str) -> Iterator[None]:
    """For work that computes without a pause: a signal ends it at once and raises Interrupted."""
    received: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt  # which no `except Exception` on the way takes for a crash

    before = {number: signal.signal(number, interrupt) for number in _heeded_signals()}
    try:
        yield
    except KeyboardInterrupt:
        raise Interrupted(received[0] if received else signal.SIGINT, after) from None
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def run_simulated(work: Coroutine[Any, Any, T]) -> T:
    """Run `work`, which would never give the loop a turn to notice a signal."""
    with interruptible("the simulation is stopped"):
        return asyncio.run(work)


def run_interruptibly(work: Coroutine[Any, Any, T], after: str = "all nodes are stopped") -> T:
    """Run `work`. A signal to end cancels it once, lets it clean up, and raises Interrupted."""
    received: list[int] = []

    async def main() -> T:
        task = asyncio.ensure_future(work)

        def interrupt(number: int) -> None:
            if not received:
                task.cancel()
            received.append(number)

        loop = asyncio.get_running_loop()
        for number in _heeded_signals():
            loop.add_signal_handler(number, interrupt, number)
        try:
            return await task
        except asyncio.CancelledError:
            if not received:
                raise
            raise Interrupted(received[0], after) from None

    return uvloop.run(main())
