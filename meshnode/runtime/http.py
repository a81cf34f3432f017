"""The read-only HTTP endpoint: one request for each connection, GET and HEAD only.

It shares the event loop with the protocol, so all that a client can cost is bounded.
"""

import asyncio
import json
import re
import socket
from collections.abc import Callable, Mapping
from ipaddress import ip_address
from time import thread_time
from typing import Any, NamedTuple

from meshnode.errors import NodeError
from meshnode.runtime import prometheus
from meshnode.values import HostPort

MAX_REQUEST = 8192
"""Bytes of request line and headers."""
MAX_CLIENTS = 16
"""One more takes the place of the oldest, so that idle connections cannot lock others out."""
CLIENT_SECONDS = 10.0
"""From connecting until the last byte of the answer."""
REST = 4
"""After making an answer, make none for this many times as long: a fifth of a core at most."""
ACCEPT_PAUSE = 0.002
"""Seconds between connections. The rest wait in the kernel, where they cost the node nothing."""

REQUEST_LINE = re.compile(
    r"([A-Z]+) (?:(?i:http)://([^ /?]+)|(?=/))(/[^ ?]*)?(?:\?[^ ]*)? HTTP/1\.([0-9])"
)
"""Method, authority (in the absolute form), path and minor version: RFC 9112, section 3."""
FIELD = re.compile(r"([-!#$%&'*+.^_`|~0-9A-Za-z]+):(.*)")
HOST = re.compile(r"(?:\[([-\w.~%:]+)\]|([-\w.~%!$&'()*+,;=]*))(?::[0-9]*)?", re.ASCII)

Json = dict[str, Any]


class Reply(NamedTuple):
    body: str
    kind: str = "text/plain; charset=utf-8"
    status: str = "200 OK"


Pages = Mapping[str, Callable[[], Reply]]


def as_json(document: Json, status: str = "200 OK") -> Reply:
    return Reply(json.dumps(document, separators=(",", ":")) + "\n", "application/json", status)


def node_pages(
    status: Callable[[], Json], pulse: Callable[[], Json], neighbours: Callable[[], int]
) -> Pages:
    def health() -> Reply:
        count = neighbours()
        answer = {"healthy": count > 0, "neighbours": count, "settled": pulse()["settled"]}
        return as_json(answer, "200 OK" if count else "503 Service Unavailable")

    return {
        "/health": health,
        "/metrics": lambda: Reply(prometheus.exposition(status()), prometheus.CONTENT_TYPE),
        "/pulse": lambda: as_json(pulse()),
        "/status": lambda: as_json(status()),
    }


class HttpServer:
    def __init__(
        self, address: HostPort, pages: Pages, inherited: socket.socket | None = None
    ) -> None:
        self._pages = pages
        self._name = address.host.lower()
        self._socket = inherited or listen(address)
        self.descriptor = self._socket.fileno()
        self.local = HostPort(*self._socket.getsockname()[:2])
        self._loop = asyncio.get_running_loop()
        self._turn = asyncio.Lock()
        self._rested_at = 0.0
        self._clients: dict[asyncio.Task[None], socket.socket] = {}  # the oldest first
        self._accepting = self._loop.create_task(self._accept())

    async def close(self) -> None:
        tasks = [self._accepting, *self._clients]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        self._socket.close()

    async def _accept(self) -> None:
        while True:
            try:
                client, _ = await self._loop.sock_accept(self._socket)
            except OSError:  # out of descriptors, or the client has left
                await asyncio.sleep(0.1)
                continue
            if len(self._clients) >= MAX_CLIENTS:
                next(iter(self._clients)).cancel()
            task = self._loop.create_task(self._talk(client))
            self._clients[task] = client
            task.add_done_callback(lambda done: self._clients.pop(done).close())
            await asyncio.sleep(ACCEPT_PAUSE)

    async def _talk(self, client: socket.socket) -> None:
        try:
            async with asyncio.timeout(CLIENT_SECONDS):
                head = await self._read_head(client)
                async with self._turn:
                    await asyncio.sleep(max(self._rested_at - self._loop.time(), 0))
                    began = thread_time()
                    answer = _encode(self._reply(head), with_body=not head.startswith("HEAD "))
                    self._rested_at = self._loop.time() + REST * (thread_time() - began)
                await self._loop.sock_sendall(client, answer)
                # Closing with bytes unread would reset the connection, and lose the answer.
                client.shutdown(socket.SHUT_WR)
                await self._loop.sock_recv(client, 8 * MAX_REQUEST)
        except OSError:
            pass  # the client left, or its time is up

    async def _read_head(self, client: socket.socket) -> str:
        data = b""
        while not (end := re.search(rb"\n\r?\n", data)) and len(data) <= MAX_REQUEST:
            if data:
                await asyncio.sleep(0.02)  # or one byte at a time would keep the loop busy
            if not (more := await self._loop.sock_recv(client, MAX_REQUEST + 1 - len(data))):
                raise ConnectionResetError
            data += more
        return data[: end.start() if end else None].decode("latin-1")

    def _reply(self, head: str) -> Reply:
        if len(head) > MAX_REQUEST:
            return _refusal("431 Request Header Fields Too Large", f"the limit is {MAX_REQUEST}")
        first, *headers = (line.rstrip("\r") for line in head.split("\n"))
        if not (request := REQUEST_LINE.fullmatch(first)):
            return _refusal("400 Bad Request", "this is not an HTTP/1 request")
        method, authority, path, minor = request.groups()
        fields = [field for line in headers if (field := FIELD.fullmatch(line))]
        if len(fields) < len(headers):
            return _refusal("400 Bad Request", "a header is not NAME: VALUE")
        hosts = [field[2].strip(" \t") for field in fields if field[1].lower() == "host"]
        if len(hosts) > 1 or (not hosts and minor != "0"):
            return _refusal("400 Bad Request", "exactly one Host header is needed")
        if not all(map(HOST.fullmatch, [*hosts, authority or ""])):
            return _refusal("400 Bad Request", "the host is not HOST[:PORT]")
        if authority:  # it overrides the header
            hosts, path = [authority], path or "/"
        if _is_loopback(self.local.host) and not all(map(self._is_own, hosts)):
            return _refusal("403 Forbidden", "Host must be localhost or a loopback address")
        if method not in ("GET", "HEAD"):
            return _refusal("405 Method Not Allowed", "only GET and HEAD are served")
        if path not in self._pages:
            return _refusal("404 Not Found", f"the paths are {', '.join(self._pages)}")
        return self._pages[path]()

    def _is_own(self, header: str) -> bool:
        """A web page can point its own name at loopback, but then sends that name as Host."""
        match = HOST.fullmatch(header.lower())
        host = (match[1] or match[2]) if match else ""
        return host in ("localhost", self._name) or _is_loopback(host)


def listen(address: HostPort) -> socket.socket:
    listener = None
    try:
        family, kind, _, _, where = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
        listener = socket.socket(family, kind)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        if family == socket.AF_INET6:
            listener.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        listener.bind(where)
        listener.listen()
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        cause = getattr(error, "strerror", None) or error
        raise NodeError(f"cannot serve HTTP on {address}: {cause}") from None
    listener.setblocking(False)
    return listener


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host.removeprefix("::ffff:")).is_loopback
    except ValueError:
        return False


def _refusal(status: str, reason: str) -> Reply:
    return Reply(f"{status}: {reason}\n", status=status)


def _encode(reply: Reply, with_body: bool) -> bytes:
    body = reply.body.encode(errors="replace")
    head = (
        f"HTTP/1.1 {reply.status}\r\nContent-Type: {reply.kind}\r\nContent-Length: {len(body)}\r\n"
        "Allow: GET, HEAD\r\nCache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"
        "Connection: close\r\n\r\n"
    )
    return head.encode() + (body if with_body else b"")
