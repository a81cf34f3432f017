"""Shows how far a long computation is, on standard error. Quick work shows nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from cluster.progress import listening
from cluster.report.terminal import LINE_SECONDS, REDRAW_SECONDS, say

QUIET_SECONDS = 2.0


@contextmanager
def showing_progress(clock: Callable[[], float] = time.monotonic) -> Iterator[None]:
    """Rewrite one line on a terminal and erase it at the end. Elsewhere, print plain lines."""
    live = sys.stderr.isatty()
    began = clock()
    due = began + QUIET_SECONDS
    width = 0

    def show(work: str, share: float) -> None:
        nonlocal due, width
        if (now := clock()) < due:
            return
        due = now + (REDRAW_SECONDS if live else LINE_SECONDS)
        line = f"{now - began:5.1f} s  {work}: {int(100 * share)}%"
        if live:
            width = max(width, len(line))
            print(f"\r{line:{width}}", end="", file=sys.stderr, flush=True)
        else:
            say(line)

    try:
        with listening(show):
            yield
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)
