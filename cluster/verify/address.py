"""Where a node answers, and one bounded question to it.

The HTTP is written out here, so that no library can add a proxy or follow a redirect.
"""

import asyncio
import json
import os
import re
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from meshnode.values import HostPort, host_port

MAX_ANSWER_BYTES = 16 * 2**20
"""A status takes about 500 bytes for each node of the network, and a node holds 16,384."""
MAX_DEPTH = 12
PATIENCE = 5.0
"""Seconds for one whole answer."""

FORMS = "give HOST:PORT, an http or https URL, or the path of a control socket"


class NoAnswer(Exception):
    """The message says why, and quotes little of what came."""


@dataclass(frozen=True)
class Address:
    text: str = field(compare=False)
    server: HostPort | None
    """None for a control socket."""
    path: str
    """Of the socket, or what goes before `/status`."""
    tls: bool = False

    async def ask(self, command: str) -> dict[str, Any]:
        """Return the answer to `status` or `pulse`, or raise NoAnswer."""
        try:
            async with asyncio.timeout(PATIENCE):
                body = await (
                    self._get(self.server, command) if self.server else self._say(command)
                )
        except TimeoutError:
            raise NoAnswer(f"no whole answer in {PATIENCE:g} s") from None
        except (OSError, UnicodeError) as error:
            number = None if isinstance(error, ssl.SSLError) else getattr(error, "errno", None)
            cause = os.strerror(number) if number and number > 0 else str(error)
            raise NoAnswer(cause or "the connection was closed") from None
        return _parse(body)

    async def _get(self, server: HostPort, command: str) -> bytes:
        host = server.host.encode("idna").decode()
        request = (
            f"GET {self.path}/{command} HTTP/1.0\r\nHost: {HostPort(host, server.port)}\r\n\r\n"
        )
        streams = await asyncio.open_connection(host, server.port, ssl=self.tls or None)
        head, _, body = (await _exchange(*streams, request, None)).partition(b"\r\n\r\n")
        if not (status := re.match(rb"HTTP/1\.[01] (\d{3})", head)):
            raise NoAnswer("the answer is not HTTP")
        if (code := int(status[1])) != 200:
            note = ", a redirect, which is never followed" if 300 <= code < 400 else ""
            raise NoAnswer(f"HTTP status {code}{note}")
        return body

    async def _say(self, command: str) -> bytes:
        streams = await asyncio.open_unix_connection(self.path)
        return await _exchange(*streams, json.dumps({"command": command}) + "\n", b"\n")


def parse_address(text: str) -> Address:
    """Raise ValueError with the cause if the text is no address."""
    if not text.isprintable():
        raise ValueError(f"{text[:80]!r} has a character that cannot be printed")
    if "://" in text:
        return _parse_url(text)
    if "/" in text or text.endswith(".sock"):
        return Address(text, None, os.path.abspath(text))
    if ":" not in text:
        raise ValueError(f"{text[:80]!r} is no address; {FORMS}")
    return Address(text, host_port(text), "")


def _parse_url(text: str) -> Address:
    url = urlsplit(text)
    if "@" in url.netloc:
        raise ValueError("a URL cannot hold a user or a password")
    if url.scheme not in ("http", "https") or not url.hostname:
        raise ValueError(f"{text[:80]!r} is no address; {FORMS}")
    if url.query or url.fragment or " " in text or not url.path.isascii():
        raise ValueError(f"{text[:80]!r} must be a host and a plain path, with no query")
    tls = url.scheme == "https"
    has_port = ":" in url.netloc.rpartition("]")[2]
    server = host_port(url.netloc if has_port else f"{url.netloc}:{443 if tls else 80}")
    return Address(text, server, url.path.rstrip("/").removesuffix("/status"), tls)


async def _exchange(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, request: str, end: bytes | None
) -> bytes:
    """Return what comes until `end`, or until the other side closes."""
    answer = bytearray()
    try:
        writer.write(request.encode())
        while chunk := await reader.read(2**16):
            answer += chunk
            if len(answer) > MAX_ANSWER_BYTES:
                raise NoAnswer(f"the answer is longer than {MAX_ANSWER_BYTES // 2**20} MiB")
            if end and end in chunk:
                break
    finally:
        writer.transport.abort()
    return bytes(answer)


def _parse(body: bytes) -> dict[str, Any]:
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        raise NoAnswer("the answer is not JSON") from None
    if not isinstance(answer, dict):
        raise NoAnswer("the answer is not a JSON object")
    level: list[Any] = [answer]
    for _ in range(MAX_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [value for values in inner for value in values if isinstance(value, dict | list)]
    if level:
        raise NoAnswer("the answer is nested too deeply")
    return answer
