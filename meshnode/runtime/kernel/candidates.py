"""Finds the kernel's routes that the `redistribute` settings name."""

import socket
from collections.abc import Iterable
from contextlib import closing
from time import thread_time
from typing import NamedTuple

from meshnode.prefixes import is_default, is_routable
from meshnode.protocol.limits import MAX_ANNOUNCED
from meshnode.runtime.kernel.interfaces import IFF_LOWER_UP, Device, read_devices
from meshnode.runtime.kernel.lookup import chosen_routes, shortened
from meshnode.runtime.kernel.netlink import Netlink, attributes
from meshnode.runtime.kernel.routes import PROTOCOL, RTA_DST, RTMSG, Gateway
from meshnode.values import Redistribution

MAX_CANDIDATES = 4 * MAX_ANNOUNCED
"""Matching prefixes that are looked at, so that too wide a rule cannot fill the memory."""

ADDRESS_SIZES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 16}


class Rules:
    """The `redistribute` settings, indexed so that a thousand cost little more than one."""

    def __init__(self, rules: Iterable[Redistribution]) -> None:
        self._longest: dict[bytes, int] = {}
        self._lengths: dict[tuple[int, int], set[int]] = {}  # of rules, by a route's shape
        for prefix, longest in rules:
            self._longest[prefix] = max(longest, self._longest.get(prefix, 0))
            for length in range(prefix[-1], longest + 1):
                self._lengths.setdefault((len(prefix) - 1, length), set()).add(prefix[-1])

    def match(self, body: bytes) -> bytes | None:
        """Return the prefix of a route's message, if a rule names it and it is not ours."""
        size, length = ADDRESS_SIZES.get(body[0], 0), body[1]
        if body[5] == PROTOCOL or not (lengths := self._lengths.get((size, length))):
            return None
        prefix = attributes(body, RTMSG.size).get(RTA_DST, bytes(size)) + bytes([length])
        named = any(self._longest.get(shortened(prefix, n), -1) >= length for n in lengths)
        return prefix if named and is_routable(prefix) else None


class Candidates(NamedTuple):
    routes: dict[bytes, tuple[Gateway, ...]]
    devices: dict[int, Device]
    partial: bool = False
    """More routes match than were looked at."""
    seconds: float = 0.0
    """Of CPU, for the reading."""

    def has_carrier(self, prefix: bytes) -> bool:
        devices = (self.devices.get(gateway.interface) for gateway in self.routes.get(prefix, ()))
        return any(device and device.flags & IFF_LOWER_UP for device in devices)


def read_candidates(rules: Rules, tables: Iterable[int], announced: Iterable[bytes]) -> Candidates:
    """It shares nothing with the node, so any thread may run it."""
    began, seen, partial = thread_time(), set(announced), False

    def keep(body: bytes) -> bool:
        nonlocal partial
        if (prefix := rules.match(body)) is None:
            return False
        if len(seen) < MAX_CANDIDATES or is_default(prefix):
            seen.add(prefix)
        partial |= prefix not in seen
        return prefix in seen

    with closing(Netlink()) as netlink:
        found = Candidates({}, read_devices(netlink))
        for table in tables:
            for prefix, route in chosen_routes(netlink, table, keep).items():
                if route.gateways and not found.has_carrier(prefix):
                    found.routes[prefix] = route.gateways
    return found._replace(partial=partial, seconds=thread_time() - began)
