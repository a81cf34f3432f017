"""Stepping into a node's network namespace, which is far quicker than starting a process there.

A socket stays in the namespace where it was opened, so one process can speak for every node.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from cluster.errors import ClusterError

CLONE_NEWNET = 0x40000000
SETTINGS = Path("/proc/sys/net")
"""Those of the namespace that the calling thread is in."""


@contextmanager
def inside(namespace: Path) -> Iterator[None]:
    """Move this thread there for the block, which must not await."""
    with open("/proc/thread-self/ns/net", "rb") as home:
        try:
            with namespace.open("rb") as there:
                _move(there.fileno())
        except OSError as error:
            raise ClusterError(f"cannot enter {namespace}: {error.strerror}") from None
        try:
            yield
        finally:
            _move(home.fileno())


def of_process(pid: str, token: str) -> Path:
    """Return the namespace of a container's process, if it is one of the lab with this token.

    The engine may count processes differently, and a stranger's namespace must get no packet.
    """
    path = Path("/proc", pid, "ns/net")
    try:
        if token in Path("/proc", pid, "mountinfo").read_text():
            with inside(path):
                return path
    except (OSError, ClusterError):
        pass
    raise ClusterError(
        "on the docker backend, sending packets between all nodes needs root on the engine's "
        "machine, and every node running. `meshcluster ping A B` needs neither."
    )


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)


def _move(descriptor: int) -> None:
    if _libc().setns(descriptor, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
