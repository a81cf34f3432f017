"""Processes that an earlier command started.

A stored pid may by now be another program's, so none is stored. A node is known by its command
line, which holds its lab's token, and psutil checks a process's start time before each signal.
"""

import os
import signal
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from cluster.errors import ClusterError

END_SECONDS = 30.0


def find_nodes(directory: Path) -> dict[str, psutil.Process]:
    """Return the running nodes whose control socket is in `directory`, by id."""
    found = {}
    for pid in psutil.pids():
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            match process.cmdline():
                case [*words] if "start" in words:
                    # The backend puts these two first, so a user's extra flags cannot hide them.
                    match words[words.index("start") - 1 :]:
                        case ["meshnode", _, node, control, *_] if control.startswith(
                            f"--control={directory}/"
                        ):
                            found[node.removeprefix("--id=")] = process
    return found


def arguments(process: psutil.Process) -> list[str]:
    """Return its command line, which is empty once it has ended."""
    try:
        return process.cmdline()
    except psutil.Error:
        return []


def find_by_argument(program: str, start: str) -> list[psutil.Process]:
    """Return the program's processes with an argument that starts so, and holds a lab's token."""
    found = []
    for pid in psutil.pids():
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            words = process.cmdline()
            if words and Path(words[0]).name == program and any(w.startswith(start) for w in words):
                found.append(process)
    return found


def find_in_namespaces(paths: Iterable[Path]) -> list[psutil.Process]:
    """Return the other processes in these network namespaces."""
    namespaces = {(status.st_dev, status.st_ino) for status in map(os.stat, paths)}
    found = []
    for pid in set(psutil.pids()) - {os.getpid()}:
        with suppress(OSError, psutil.Error):
            status = os.stat(f"/proc/{pid}/ns/net")
            if (status.st_dev, status.st_ino) in namespaces:
                found.append(psutil.Process(pid))
    return found


def alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def send(process: psutil.Process, number: signal.Signals) -> None:
    try:
        process.send_signal(number)
    except psutil.NoSuchProcess:
        pass
    except psutil.AccessDenied:
        raise ClusterError(f"process {process.pid} is another user's; try as that user") from None


def end(processes: Iterable[psutil.Process]) -> None:
    """Kill the processes and wait until they are gone."""
    left = list(processes)
    for process in left:
        send(process, signal.SIGKILL)
    deadline = time.monotonic() + END_SECONDS
    while left := list(filter(alive, left)):
        if time.monotonic() > deadline:
            raise ClusterError(f"process {left[0].pid} was killed and does not end; try again")
        time.sleep(0.01)
