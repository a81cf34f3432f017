"""Routes in the kernel's own terms: reading a table, and the requests that change it."""

import socket
import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

from meshnode.runtime.kernel.netlink import U32, Netlink, attribute, attributes

RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
RTMSG = struct.Struct("=BBBBBBBBI")  # family, two lengths, tos, table, protocol, scope, type, flags
RTNEXTHOP = struct.Struct("=HBBi")  # length, flags, weight less one, interface
RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY, RTA_MULTIPATH = 1, 4, 5, 6, 9
RTA_TABLE, RTA_VIA = 15, 18
RT_TABLE_COMPAT = 252  # in the header, for a table whose number needs more than a byte
RTN_UNICAST = 1
RTM_F_CLONED = 0x200
RTNH_F_DEAD = 0x1

PROTOCOL = 109
"""Marks our routes. No entry of iproute2's rt_protos uses it."""

METRIC = 7436
"""High, so that static routes and other daemons' win; odd, so that we never replace theirs."""


class Gateway(NamedTuple):
    address: bytes
    """Empty if the destination is on the link itself."""
    interface: int
    """0 lets the kernel find it."""


class KernelRoute(NamedTuple):
    prefix: bytes
    protocol: int
    metric: int
    gateways: tuple[Gateway, ...]
    """Empty for a route that delivers nothing, such as `unreachable`."""


def read_routes(netlink: Netlink, table: int, protocol: int = 0) -> list[KernelRoute]:
    """Return the routes of a table: all, or those of one protocol."""
    routes = (parse_route(body, table) for body in dump_routes(netlink, table, protocol))
    return [route for route in routes if route]


def dump_routes(
    netlink: Netlink, table: int, protocol: int = 0, keep: Callable[[bytes], object] | None = None
) -> list[bytes]:
    """The kernel does the filtering, so that a full Internet table elsewhere costs nothing."""

    def asked_for(body: bytes) -> object:  # an old kernel sends everything
        return (
            body[4] == (table if table < 256 else RT_TABLE_COMPAT)
            and protocol in (0, body[5])
            and (keep is None or keep(body))
        )

    request = RTMSG.pack(0, 0, 0, 0, 0, protocol, 0, 0, 0) + attribute(RTA_TABLE, U32.pack(table))
    return netlink.dump(RTM_GETROUTE, request, asked_for)


def parse_route(body: bytes, table: int) -> KernelRoute | None:
    """Return None unless it is an IP route of this table that depends on the destination alone."""
    family, length, source_length, tos, _, protocol, _, kind, flags = RTMSG.unpack_from(body)
    if family not in (socket.AF_INET, socket.AF_INET6) or flags & RTM_F_CLONED:
        return None
    if source_length or tos:
        return None
    found = attributes(body, RTMSG.size)
    if _number(found, RTA_TABLE) != table:
        return None
    address = found.get(RTA_DST) or bytes(4 if family == socket.AF_INET else 16)
    gateways = tuple(_gateways(found)) if kind == RTN_UNICAST else ()
    return KernelRoute(address + bytes([length]), protocol, _number(found, RTA_PRIORITY), gateways)


def has_dead_hop(found: dict[int, bytes]) -> bool:
    """Whether the route with these attributes has a next hop that `parse_route` leaves out."""
    return any(flags & RTNH_F_DEAD for flags, _, _ in _multipath(found))


def route_body(prefix: bytes, table: int, gateways: tuple[Gateway, ...] = ()) -> bytes:
    """Describe one of our routes. Without gateways it names the route to delete."""
    family = socket.AF_INET if len(prefix) == 5 else socket.AF_INET6
    body = (
        RTMSG.pack(family, prefix[-1], 0, 0, 0, PROTOCOL, 0, RTN_UNICAST, 0)
        + attribute(RTA_DST, prefix[:-1])
        + attribute(RTA_TABLE, U32.pack(table))
        + attribute(RTA_PRIORITY, U32.pack(METRIC))
    )
    if len(gateways) == 1:
        return (
            body
            + _via(len(prefix) - 1, gateways[0])
            + attribute(RTA_OIF, U32.pack(gateways[0].interface))
        )
    hops = b""
    for gateway in gateways:
        via = _via(len(prefix) - 1, gateway)
        hops += RTNEXTHOP.pack(RTNEXTHOP.size + len(via), 0, 0, gateway.interface) + via
    return body + attribute(RTA_MULTIPATH, hops) if hops else body


@lru_cache(maxsize=1024)
def _via(size: int, gateway: Gateway) -> bytes:
    if len(gateway.address) == size:
        return attribute(RTA_GATEWAY, gateway.address)
    return attribute(RTA_VIA, struct.pack("=H", socket.AF_INET6) + gateway.address)  # Linux 5.2


def _number(found: dict[int, bytes], kind: int) -> int:
    return U32.unpack(found[kind])[0] if kind in found else 0


def _gateways(found: dict[int, bytes]) -> Iterator[Gateway]:
    if RTA_MULTIPATH not in found:
        yield Gateway(_gateway_address(found), _number(found, RTA_OIF))
    for flags, interface, hop in _multipath(found):
        if not flags & RTNH_F_DEAD:
            yield Gateway(_gateway_address(attributes(hop, RTNEXTHOP.size)), interface)


def _multipath(found: dict[int, bytes]) -> Iterator[tuple[int, int, bytes]]:
    """Yield each next hop's flags, interface and bytes."""
    hops = found.get(RTA_MULTIPATH)
    while hops:
        length, flags, _, interface = RTNEXTHOP.unpack_from(hops)
        yield flags, interface, hops[:length]
        hops = hops[length:]


def _gateway_address(found: dict[int, bytes]) -> bytes:
    return found.get(RTA_GATEWAY) or found.get(RTA_VIA, b"")[2:]
