"""A kept connection to one node's control socket."""

import asyncio
import json
from pathlib import Path
from typing import Any

MAX_ANSWER_BYTES = 64 * 2**20
"""A status takes about 400 bytes per node of the network, so this is far above any real one."""


class ControlClient:
    """Asks one question at a time, connecting when needed."""

    def __init__(self, path: Path, timeout: float = 5.0) -> None:
        self.path = path
        self._timeout = timeout
        self._turn = asyncio.Lock()
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def ask(self, command: str | dict[str, Any]) -> dict[str, Any] | None:
        """Return the answer to a request or a bare command; None if no usable one comes in time."""
        request = {"command": command} if isinstance(command, str) else command
        async with self._turn:
            answer = None
            try:
                async with asyncio.timeout(self._timeout):
                    answer = await self._exchange(request)
            except (OSError, ValueError):
                return None
            finally:
                # Also on cancellation: a late answer would be taken for that of the next question.
                if answer is None:
                    self.close()
            return answer if isinstance(answer, dict) and "error" not in answer else None

    async def _exchange(self, request: dict[str, Any]) -> Any:
        if self._streams is None:
            self._streams = await asyncio.open_unix_connection(
                str(self.path), limit=MAX_ANSWER_BYTES
            )
        reader, writer = self._streams
        if writer.is_closing():
            raise ConnectionResetError
        writer.write(json.dumps(request).encode() + b"\n")
        return json.loads(await reader.readline())

    def close(self) -> None:
        if self._streams is not None:
            self._streams[1].close()
            self._streams = None
