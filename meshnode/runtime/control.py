"""The control socket: one JSON object per line each way, for the node's owner only."""

import asyncio
import contextlib
import os
import socket
import stat
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from meshnode.client import default_control
from meshnode.errors import ConfigError, NodeError

Command = Callable[[dict[str, Any]], dict[str, Any]]
"""Raises ValueError if the request is wrong, and NodeError if it cannot be done."""
SlowCommand = Callable[[int], Awaitable[dict[str, Any]]]
"""Takes the descriptor of the connection that asks."""

MAX_REQUEST = 1 << 16
MAX_CLIENTS = 64


class ControlSocket:
    def __init__(self, path: str | None, inherited: socket.socket | None = None) -> None:
        self.path = path or default_control()
        self._server: asyncio.Server | None = None
        self._clients: set[asyncio.StreamWriter] = set()
        self._commands: Mapping[str, Command] = {}
        self._slow_commands: Mapping[str, SlowCommand] = {}
        self._socket = inherited or socket.socket(socket.AF_UNIX)
        if inherited:
            return
        try:
            if path is None:
                _make_private_folder(os.path.dirname(self.path))
            self._bind()
        except OSError as error:
            self._socket.close()
            cause = error.strerror or error
            raise NodeError(f"cannot make the control socket {self.path}: {cause}") from None

    async def serve(
        self, commands: Mapping[str, Command], slow: Mapping[str, SlowCommand] | None = None
    ) -> None:
        self._commands, self._slow_commands = commands, slow or {}
        self.descriptor = self._socket.fileno()
        self._server = await asyncio.start_unix_server(
            self._talk, sock=self._socket, limit=MAX_REQUEST
        )

    def unlink(self) -> None:
        with contextlib.suppress(OSError):
            os.unlink(self.path)

    def close(self) -> None:
        self.unlink()
        for client in self._clients:
            client.close()
        (self._server or self._socket).close()

    def _bind(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            if not stat.S_ISSOCK(os.lstat(self.path).st_mode):
                raise OSError("a file that is not a socket is in the way")
            with socket.socket(socket.AF_UNIX) as other:
                other.setblocking(False)
                try:
                    other.connect(self.path)
                except ConnectionRefusedError:
                    os.unlink(self.path)  # left by a node that was killed
                else:
                    raise OSError("another node is using it; choose another with --control")
        former = os.umask(0o177)
        try:
            self._socket.bind(self.path)
        finally:
            os.umask(former)
        self._socket.listen()

    async def _talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        try:
            while len(self._clients) <= MAX_CLIENTS and (line := await reader.readline()):
                writer.write(await self._answer(line, writer))
                await writer.drain()
        except (OSError, ValueError, RuntimeError, asyncio.CancelledError):
            pass  # the client left, sent an endless line, or the node is stopping
        finally:
            self._clients.discard(writer)
            writer.close()

    async def _answer(self, line: bytes, writer: asyncio.StreamWriter) -> bytes:
        import json  # at the first request, so that routes do not wait for it

        try:
            request = json.loads(line)
            name = request.get("command") if isinstance(request, dict) else None
            names = [*self._commands, *self._slow_commands]
            if not isinstance(name, str) or name not in names:
                raise ValueError(f'"command" must be one of {", ".join(names)}')
            if name in self._commands:
                answer = self._commands[name](request)
            else:
                answer = await self._slow_commands[name](writer.get_extra_info("socket").fileno())
        except NodeError as error:
            answer = {"error": str(error), "bad_settings": isinstance(error, ConfigError)}
        except (ValueError, RecursionError) as error:
            answer = {"error": f"bad request: {error}"}
        return json.dumps(answer, separators=(",", ":")).encode() + b"\n"


def _make_private_folder(folder: str) -> None:
    os.makedirs(folder, mode=0o700, exist_ok=True)
    if os.geteuid() != 0 and os.lstat(folder).st_uid != os.geteuid():
        raise OSError(f"{folder} belongs to another user")
