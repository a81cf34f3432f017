"""A child process that can say why it ended, and outlives this one only if asked to."""

import fcntl
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

LAST_LINES = 3
LAST_BYTES = 2000


class Child:
    """Runs `command` with its output added to `log` and a lifeline as its standard input.

    The lifeline is a pipe that nothing is written to. It closes when this process ends,
    however that happens. With `detach` there is none, and the child has a session of its own.
    """

    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        log: Path,
        detach: bool = False,
    ) -> None:
        self._log = log
        reading, writing = os.pipe()
        try:
            with log.open("ab") as output:
                self._log_start = output.tell()
                # In a group of its own, so that Ctrl-C reaches the runner alone.
                self._process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL if detach else reading,
                    stdout=output,
                    stderr=output,
                    env=environment,
                    process_group=None if detach else 0,
                    start_new_session=detach,
                )
            if not detach:
                _kill_on_close(reading, self._process.pid)
        except BaseException:
            os.close(writing)
            raise
        finally:
            os.close(reading)
        self._lifeline = writing

    @property
    def pid(self) -> int:
        return self._process.pid

    def died(self) -> str | None:
        """Return the exit status or signal and the last lines of the log, once it has ended."""
        status = self._process.poll()
        if status is None:
            return None
        reason = f"exit status {status}" if status >= 0 else f"killed by {_signal_name(-status)}"
        return last_words(reason, self._log, self._log_start)

    def kill(self) -> None:
        self._process.kill()

    def reap(self) -> None:
        """Wait for the end of a process that was killed."""
        self._process.wait()
        os.close(self._lifeline)


def last_words(reason: str, path: Path, start: int = 0) -> str:
    """Return `reason` with the last lines that the log has after byte `start`."""
    try:
        with path.open("rb") as log:
            log.seek(max(start, log.seek(0, os.SEEK_END) - LAST_BYTES))
            text = log.read().decode(errors="replace")
    except OSError:
        return reason
    lines = [line.strip() for line in text.splitlines() if line.strip()][-LAST_LINES:]
    return f"{reason}; its log ends: {' | '.join(lines)}" if lines else reason


def _kill_on_close(pipe: int, pid: int) -> None:
    """Have Linux kill `pid` when the pipe's other end closes, even if it is frozen or stuck.

    This does the work of the parent-death signal, which only the child can ask for, and which
    would so cost a full fork of the runner for each node.
    """
    if sys.platform == "linux":
        fcntl.fcntl(pipe, fcntl.F_SETOWN, pid)
        fcntl.fcntl(pipe, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(pipe, fcntl.F_SETFL, fcntl.fcntl(pipe, fcntl.F_GETFL) | os.O_ASYNC)


def _signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"
