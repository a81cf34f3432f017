"""IP prefixes as the wire has them (the address, then one byte of length), and which to accept."""

from collections.abc import Sequence
from functools import lru_cache
from ipaddress import ip_network

DEFAULT_ROUTES = (bytes(5), bytes(17))
"""A node that announces either is a gateway."""


def parse_prefix(text: str) -> bytes:
    try:
        network = ip_network(text.strip(), strict=False)
    except ValueError:
        raise ValueError(f"{text!r} is not a prefix such as 10.1.0.0/24 or fd00:1::/64") from None
    try:
        ip_network(text.strip())
    except ValueError:
        raise ValueError(f"{text!r} has host bits set; did you mean {network}?") from None
    return network.network_address.packed + bytes([network.prefixlen])


@lru_cache(maxsize=4096)
def format_prefix(prefix: bytes) -> str:
    return str(ip_network((prefix[:-1], prefix[-1])))


def contains(outer: bytes, inner: bytes) -> bool:
    if len(outer) != len(inner) or outer[-1] > inner[-1]:
        return False
    host_bits = 8 * (len(outer) - 1) - outer[-1]
    return int.from_bytes(outer[:-1]) >> host_bits == int.from_bytes(inner[:-1]) >> host_bits


def truncate(prefix: bytes, length: int) -> bytes:
    """Return the prefix of this length that contains the given one."""
    size = len(prefix) - 1
    host_bits = 8 * size - length
    return (int.from_bytes(prefix[:-1]) >> host_bits << host_bits).to_bytes(size) + bytes([length])


NEVER_ROUTED = tuple(
    map(
        parse_prefix,
        (
            *("0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/4", "255.255.255.255/32"),
            *("::/80", "fe80::/10", "ff00::/8"),
        ),
    )
)
"""Unspecified, loopback, link-local, multicast and broadcast addresses."""


def is_routable(prefix: bytes) -> bool:
    return not any(contains(never, prefix) for never in NEVER_ROUTED)


def is_default(prefix: bytes) -> bool:
    """Halves such as 0.0.0.0/1, and 2000::/3, draw the Internet's traffic just as /0 does."""
    return prefix[-1] < 7


def accepts(prefix: bytes, accept: Sequence[bytes], accept_default: bool) -> bool:
    if is_default(prefix):
        return accept_default
    return is_routable(prefix) and (not accept or any(contains(outer, prefix) for outer in accept))
