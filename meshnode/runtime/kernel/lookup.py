"""Which route the kernel would choose for each prefix of a table, as `ip route get` would say."""

import struct
from collections.abc import Callable, Mapping

from meshnode.runtime.kernel.netlink import U32, Netlink, attributes
from meshnode.runtime.kernel.routes import (
    RTMSG,
    RTN_UNICAST,
    RTNH_F_DEAD,
    Gateway,
    KernelRoute,
    dump_routes,
    parse_route,
)

RTA_PREF, RTA_NH_ID = 20, 30
RTM_GETNEXTHOP = 106
NHMSG = struct.Struct("=4xI")  # flags
NHA_ID, NHA_GROUP, NHA_OIF, NHA_GATEWAY = 1, 2, 5, 6
GROUP_MEMBER = struct.Struct("=I4x")  # id

PREFERENCES = {b"\x01": -1, b"\x03": 1}
"""IPv6's high and low router preference (RFC 4191), which decide between equal metrics."""


def chosen_routes(
    netlink: Netlink, table: int, keep: Callable[[bytes], object] | None = None
) -> dict[bytes, KernelRoute]:
    """Of a prefix's live routes, the lowest metric wins, and of equals the first."""
    chosen: dict[bytes, KernelRoute] = {}
    ranks: dict[bytes, tuple[int, int]] = {}
    nexthops: dict[int, tuple[Gateway, ...]] | None = None
    for body in dump_routes(netlink, table, keep=keep):
        if (route := parse_route(body, table)) is None:
            continue
        *_, kind, flags = RTMSG.unpack_from(body)
        found = attributes(body, RTMSG.size)
        if kind == RTN_UNICAST:
            if RTA_NH_ID in found:  # with nexthop_compat_mode=0 the route says no more than this
                nexthops = read_nexthops(netlink) if nexthops is None else nexthops
                route = route._replace(gateways=nexthops.get(U32.unpack(found[RTA_NH_ID])[0], ()))
            if flags & RTNH_F_DEAD or not route.gateways:  # as with ignore_routes_with_linkdown
                continue
        rank = route.metric, PREFERENCES.get(found.get(RTA_PREF, b""), 0)
        if route.prefix not in ranks or rank < ranks[route.prefix]:
            chosen[route.prefix], ranks[route.prefix] = route, rank
    return chosen


def covering_route(prefix: bytes, routes: Mapping[bytes, KernelRoute]) -> KernelRoute | None:
    """Return the route to the longest shorter prefix that contains this one."""
    for length in reversed(range(prefix[-1])):
        if route := routes.get(shortened(prefix, length)):
            return route
    return None


def shortened(prefix: bytes, length: int) -> bytes:
    size = len(prefix) - 1
    host_bits = 8 * size - length
    return (int.from_bytes(prefix[:-1]) >> host_bits << host_bits).to_bytes(size) + bytes([length])


def read_nexthops(netlink: Netlink) -> dict[int, tuple[Gateway, ...]]:
    """Return the live gateways of each nexthop object and group, by id."""
    single: dict[int, tuple[Gateway, ...]] = {}
    groups: dict[int, list[int]] = {}
    for body in netlink.dump(RTM_GETNEXTHOP, bytes(NHMSG.size)):
        found = attributes(body, NHMSG.size)
        (key,) = U32.unpack(found[NHA_ID])
        if NHA_GROUP in found:
            groups[key] = [member for (member,) in GROUP_MEMBER.iter_unpack(found[NHA_GROUP])]
        elif NHA_OIF in found and not NHMSG.unpack_from(body)[0] & RTNH_F_DEAD:
            single[key] = (Gateway(found.get(NHA_GATEWAY, b""), U32.unpack(found[NHA_OIF])[0]),)
    return single | {
        key: tuple(gateway for member in members for gateway in single.get(member, ()))
        for key, members in groups.items()
    }
