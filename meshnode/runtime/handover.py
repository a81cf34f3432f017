"""What passes from a running node to the code that replaces it in `meshnode restart`.

The two may be different releases, so this is a format: JSON in the variable `VARIABLE`, which
names inherited descriptors. The node first runs its own command line as a trial, which prints the
new code's `places` and exits. Then it executes that command line in its own process.
"""

import os
import signal
import socket
import sys
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from meshnode.client import default_control
from meshnode.config import PORT, Config
from meshnode.errors import NodeError

FORMAT = 1
VARIABLE = "MESHNODE_HANDOVER"

SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
"""Blocked across the exec, so that they wait for the new code's handlers."""

Places = dict[str, Any]


def places(config: Config) -> Places:
    """Where a node holds things. What has the same place in the new code is kept."""
    return {
        "node": [config.id, config.mode],
        "udp": list(config.listen or ("::", PORT)),
        "control": os.path.abspath(config.control or default_control()),
        "http": list(config.http) if config.http else None,
        "routes": config.route_table if config.install_routes else None,
        "babeld": config.babeld_socket,
    }


class Handover(NamedTuple):
    places: Places
    trial: bool = False
    sockets: dict[str, int] = {}  # noqa: RUF012
    """By their key in `places`."""
    state: int | None = None
    """A file with what `Node.pause` returned."""
    asker: int | None = None
    """The control connection that waits for the new code's answer."""
    babeld: dict[str, Any] | None = None
    """What `Babeld.pause` returned."""

    def environment(self) -> dict[str, str]:
        import json

        return {**os.environ, VARIABLE: json.dumps({"format": FORMAT, **self._asdict()})}

    def execute(self) -> NoReturn:
        for descriptor in (*self.sockets.values(), self.state, self.asker):
            if descriptor is not None:
                os.set_inheritable(descriptor, True)
        signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        os.execve(sys.executable, command_line(), self.environment())

    def take_socket(self, name: str, config: Config) -> socket.socket | None:
        if name not in self.sockets:
            return None
        inherited = socket.socket(fileno=self.sockets.pop(name))
        if self.places[name] != places(config)[name]:
            inherited.close()
            return None
        inherited.set_inheritable(False)
        inherited.setblocking(False)
        return inherited

    def take_state(self) -> bytes | None:
        if self.state is None:
            return None
        with open(self.state, "rb") as file:
            file.seek(0)
            return file.read()

    def answer(self, answer: dict[str, Any]) -> None:
        if self.asker is not None:
            import json

            with suppress(OSError), socket.socket(fileno=self.asker) as asker:
                asker.sendall(json.dumps(answer).encode() + b"\n")


def received() -> Handover:
    """Return what the former code left, which is nothing at an ordinary start."""
    if not (text := os.environ.pop(VARIABLE, "")):
        return Handover({})
    import json

    try:
        fields = json.loads(text)
        if fields["format"] == FORMAT:
            return Handover(**{key: fields[key] for key in Handover._fields if key in fields})
    except (ValueError, TypeError, KeyError):
        pass
    raise NodeError(f"{VARIABLE} is not of format {FORMAT}; stop the node and start it again")


def command_line() -> list[str]:
    return [sys.executable, *sys.orig_argv[1:]]


def state_file(state: bytes) -> int:
    """In memory where possible: a router's disk may be read-only, and the state is private."""
    if hasattr(os, "memfd_create"):
        descriptor = os.memfd_create("meshnode-state")
    else:
        from tempfile import TemporaryFile

        with TemporaryFile() as unnamed:
            descriptor = os.dup(unnamed.fileno())
    with open(descriptor, "wb", closefd=False) as file:
        file.write(state)
    return descriptor
