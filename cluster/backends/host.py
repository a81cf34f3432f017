"""What a network needs from the machine: open files, memory, ports and a directory."""

import errno
import os
import resource
import socket
import tempfile
from collections.abc import Container
from contextlib import ExitStack, suppress
from pathlib import Path

from cluster.errors import ClusterError

LOOPBACK = "127.0.0.1"

PORTS = range(20000, 32768)
"""Below the ports that Linux and macOS hand to whoever asks for any port."""

MAX_DIRECTORY_BYTES = 60
"""Leaves room for a run's directory and a socket's name in the 104 bytes that macOS allows."""


def need_open_files(count: int) -> None:
    """Raise this process's limit to `count` open files, or say how the user can."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= count:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))
    except (ValueError, OSError):
        raise ClusterError(
            f"this network needs {count} open files and the limit is {hard}. "
            f"Raise it (`ulimit -n {count}`, which may need root) or use a smaller topology."
        ) from None


def need_memory(size: int) -> None:
    """Refuse a network that would drive the machine out of memory."""
    free = free_memory()
    if free is not None and size > free:
        raise ClusterError(
            f"this network needs about {size / 1e9:.1f} GB of memory and {free / 1e9:.1f} GB "
            "is free. Free some, or use a smaller topology."
        )


def free_memory(root: Path = Path("/")) -> int | None:
    """Return the bytes that new processes may take, or None where the system does not tell."""
    bounds = []
    with suppress(OSError, ValueError, KeyError):
        bounds.append(_figures(root / "proc/meminfo")["MemAvailable:"] * 1024)
    with suppress(OSError, ValueError, KeyError):  # a container's own limit; "max" when it has none
        group = root / "sys/fs/cgroup"
        limit = int((group / "memory.max").read_text())
        bounds.append(limit - _figures(group / "memory.stat")["anon"])
    return min(bounds, default=None)


def _figures(path: Path) -> dict[str, int]:
    rows = map(str.split, path.read_text().splitlines())
    return {name: int(value) for name, value, *_ in rows}


def claim_ports(
    count: int, claims: ExitStack, reserved: Container[int] = (), offset: int = 0
) -> list[int]:
    """Return free UDP ports on loopback that no other run takes until `claims` is closed.

    A node binds its port seconds after it was chosen. The claim that covers the gap is the TCP
    port of the same number, bound but never listening, which the kernel frees even after a crash.
    """
    ports: list[int] = []
    offset %= len(PORTS)
    for port in (*PORTS[offset:], *PORTS[:offset]):
        if len(ports) == count:
            break
        if port in reserved:
            continue
        with ExitStack() as attempt, socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                attempt.enter_context(socket.socket()).bind((LOOPBACK, port))
                probe.bind((LOOPBACK, port))
            except OSError as error:
                if error.errno == errno.EADDRINUSE:
                    continue
                raise ClusterError(f"cannot use {LOOPBACK}:{port}: {error.strerror}") from None
            claims.push(attempt.pop_all())
            ports.append(port)
    if len(ports) < count:
        raise ClusterError(
            f"this network needs {count} ports from {PORTS[0]} to {PORTS[-1]} "
            f"and only {len(ports)} are free"
        )
    return ports


def socket_parent() -> str:
    """Return a directory for temporary files whose path is short enough for Unix sockets."""
    parent = tempfile.gettempdir()
    return parent if len(os.fsencode(parent)) <= MAX_DIRECTORY_BYTES else "/tmp"


def socket_directory() -> tempfile.TemporaryDirectory[str]:
    """Return a private directory for Unix sockets."""
    return tempfile.TemporaryDirectory(prefix="meshcluster-", dir=socket_parent())
