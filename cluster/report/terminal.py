"""Notices and progress. They go to standard error, so that standard output is the result alone."""

import sys
import time
from typing import Self

from rich import progress as bars
from rich.console import Console

from cluster.verify.collector import Progress

REDRAW_SECONDS = 0.1
LINE_SECONDS = 2.0


def say(message: str) -> None:
    """Print a message, which may quote a user's file, with its control characters disarmed."""
    print(*map(disarmed, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


def disarmed(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


class ProgressDisplay:
    """A bar on a terminal, and elsewhere a plain line every few seconds."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._began = self._shown = time.monotonic()
        self._live = sys.stderr.isatty() and Console(stderr=True).is_interactive
        self._bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.BarColumn(),
            bars.TextColumn("{task.description}"),
            bars.TimeElapsedColumn(),
            console=Console(stderr=True),
            auto_refresh=False,
            transient=True,
        )
        self._task = self._bar.add_task("starting", total=None)

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._bar.stop()

    def starting(self, up: int) -> None:
        self._show(up, f"starting: {up}/{self._total} nodes up")

    def verifying(self, progress: Progress) -> None:
        silent = progress.total - progress.answering
        text = f"verifying: {progress.exact}/{progress.total} nodes exact"
        self._show(progress.exact, text + (f", {silent} not answering" if silent else ""))

    def _show(self, done: int, text: str) -> None:
        now = time.monotonic()
        if now - self._shown < (REDRAW_SECONDS if self._live else LINE_SECONDS):
            return
        self._shown = now
        if self._live:
            # A bar that fills up stops its clock and spinner.
            self._bar.update(self._task, total=1, completed=0.999 * done / self._total)
            self._bar.update(self._task, description=text, refresh=True)
        else:
            say(f"{now - self._began:5.1f} s  {text}")
