"""The routes that a node installs, in the kernel's terms: to add, remove and read back."""

import socket
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from meshnode.prefixes import is_default, is_routable, truncate
from meshnode.runtime.kernel import routes as kernel
from meshnode.runtime.kernel.interfaces import IFA_ADDRESS, IFA_LOCAL, IFADDR, RTM_GETADDR
from meshnode.runtime.kernel.netlink import (
    ATTRIBUTE,
    CREATE,
    EXCLUSIVE,
    REPLACE,
    U32,
    Message,
    Netlink,
    attribute,
    attributes,
)
from meshnode.runtime.kernel.routes import METRIC, PROTOCOL, RTMSG, RTN_UNICAST, Gateway

RTA_PREFSRC = 7
RTN_UNREACHABLE, RTN_THROW = 7, 9
IFA_F_TENTATIVE = 0x40

LAST_METRIC = 2**31 - 1
"""Of routes that deliver nothing, so that any other route to the same prefix wins."""


class Entry(NamedTuple):
    kind: int
    metric: int
    gateways: tuple[Gateway, ...] = ()
    source: bytes = b""
    dead_hop: bool = False
    """The kernel keeps a next hop whose interface is down, and uses it again as soon as that is
    up, neighbour or not. So such a route differs from one that has only its other `gateways`."""


UNREACHABLE = Entry(RTN_UNREACHABLE, LAST_METRIC)
THROW = Entry(RTN_THROW, LAST_METRIC)
"""Sends the kernel on to its next table."""


def via(gateways: tuple[Gateway, ...], source: bytes) -> Entry:
    return Entry(RTN_UNICAST, METRIC, gateways, source)


def add(prefix: bytes, table: int, entry: Entry, replace: bool) -> Message:
    head, tail = _around_address(len(prefix), prefix[-1], table, entry)
    flags = CREATE | (REPLACE if replace else EXCLUSIVE)
    return kernel.RTM_NEWROUTE, flags, head + prefix[:-1] + tail


@lru_cache(maxsize=256)
def _around_address(size: int, length: int, table: int, entry: Entry) -> tuple[bytes, bytes]:
    """A repair moves many prefixes to a few next hops, so their requests differ in little."""
    prefix = bytes(size - 1) + bytes([length])
    if entry.gateways:
        body = kernel.route_body(prefix, table, entry.gateways)
        body += attribute(RTA_PREFSRC, entry.source) if entry.source else b""
    else:
        body = _bare_body(prefix, table, entry)
    start = RTMSG.size + ATTRIBUTE.size  # the destination is the first attribute
    return body[:start], body[start + size - 1 :]


def remove(prefix: bytes, table: int, entry: Entry) -> Message:
    return kernel.RTM_DELROUTE, 0, _bare_body(prefix, table, entry)


def remove_all(netlink: Netlink, table: int) -> None:
    found, strays = read(netlink, table)
    netlink.execute([remove(prefix, table, entry) for prefix, entry in found.items()] + strays)


def read(netlink: Netlink, table: int) -> tuple[dict[bytes, Entry], list[Message]]:
    """Return the route in force for each prefix, and the requests that remove any others."""
    found: dict[bytes, Entry] = {}
    parsed: dict[bytes, Entry | None] = {}  # most routes differ only in their prefix
    strays = []
    for body in kernel.dump_routes(netlink, table, PROTOCOL):
        prefix, rest = _split(body)
        if rest not in parsed:
            parsed[rest] = _parse(body, table)
        if entry := parsed[rest]:
            if prefix in found:  # the kernel lists the lowest metric first
                strays.append(remove(prefix, table, entry))
            else:
                found[prefix] = entry
    return found, strays


def sources(
    netlink: Netlink, announced: Collection[bytes], preferred: Collection[bytes]
) -> dict[int, bytes]:
    """Return, by the size of a prefix, an address of this host that the mesh routes back here.

    It lies in a `preferred` prefix if one does, and then in the longest.
    """
    lengths = {prefix[-1] for prefix in announced if not is_default(prefix)}
    ranked = []
    for body in netlink.dump(RTM_GETADDR, bytes(IFADDR.size)) if lengths else ():
        family, _, flags, _, _ = IFADDR.unpack_from(body)
        found = attributes(body, IFADDR.size)
        address = found.get(IFA_LOCAL) or found.get(IFA_ADDRESS)
        if address and family in (socket.AF_INET, socket.AF_INET6) and not flags & IFA_F_TENTATIVE:
            host = address + bytes([8 * len(address)])
            for length in lengths if is_routable(host) else ():
                if length <= host[-1] and (prefix := truncate(host, length)) in announced:
                    ranked.append((prefix not in preferred, -length, address))
    return {len(address) + 1: address for _, _, address in sorted(ranked, reverse=True)}


def _split(body: bytes) -> tuple[bytes, bytes]:
    """Return a route's prefix, and all else that describes it."""
    size = 4 if body[0] == socket.AF_INET else 16
    start = RTMSG.size + 12  # the table comes first, and then the destination, unless it is /0
    if body[start - 4 : start] == ATTRIBUTE.pack(4 + size, kernel.RTA_DST):
        rest = body[:1] + body[2:start] + body[start + size :]
        return body[start : start + size] + body[1:2], rest
    return attributes(body, RTMSG.size).get(kernel.RTA_DST, bytes(size)) + body[1:2], body


def _parse(body: bytes, table: int) -> Entry | None:
    route = kernel.parse_route(body, table)
    if route is None or route.metric not in (METRIC, LAST_METRIC):
        return None
    kind, found = RTMSG.unpack_from(body)[7], attributes(body, RTMSG.size)
    source = found.get(RTA_PREFSRC, b"")
    return Entry(kind, route.metric, route.gateways, source, kernel.has_dead_hop(found))


def _bare_body(prefix: bytes, table: int, entry: Entry) -> bytes:
    family = socket.AF_INET if len(prefix) == 5 else socket.AF_INET6
    return (
        RTMSG.pack(family, prefix[-1], 0, 0, 0, PROTOCOL, 0, entry.kind, 0)
        + attribute(kernel.RTA_DST, prefix[:-1])
        + attribute(kernel.RTA_TABLE, U32.pack(table))
        + attribute(kernel.RTA_PRIORITY, U32.pack(entry.metric))
    )
