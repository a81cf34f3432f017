"""Compare a node's kernel with the routes that the node reports, once those are verified."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cluster.verify.checks import Mismatch
from meshnode.prefixes import parse_prefix

DEFAULTS = {prefix: parse_prefix(prefix) for prefix in ("::/0", "0.0.0.0/0")}
MAX_NEXT_HOPS = 32
"""A node puts no more than these into one route."""


@dataclass
class Kernel:
    switches: dict[str, str]
    """The values of the forwarding sysctls."""
    routes: dict[bytes, list[str]]
    """The interfaces of the route that wins for each prefix. None if it delivers nothing."""


def check_kernel(
    node: str,
    kernel: Kernel,
    routes: Mapping[str, Mapping[str, Any]],
    prefixes: Mapping[str, Mapping[str, bytes]],
    neighbours: Mapping[str, str],
    gateways: Collection[str],
) -> Iterator[Mismatch]:
    """`routes` are those of the node's status, and `neighbours` are by interface."""
    off = [name for name, value in kernel.switches.items() if value == "0"]
    for name in off:
        if not (name.startswith("net.ipv4.conf.") and "net.ipv4.ip_forward" in off):
            yield Mismatch(node, f"kernel[{name}]", 1, 0)

    wanted = [(prefixes[to], route["next_hops"]) for to, route in routes.items() if to in prefixes]
    uplinks = [routes[gateway] for gateway in gateways if gateway in routes]
    if uplinks and node not in gateways:
        least = min(route["distance"] for route in uplinks)
        nearest = {hop for r in uplinks if r["distance"] == least for hop in r["next_hops"]}
        wanted.append((DEFAULTS, sorted(nearest)))
    for destinations, hops in wanted:
        for text, prefix in destinations.items():
            found = sorted(neighbours.get(name, name) for name in kernel.routes.get(prefix, ()))
            if found != hops and not (len(found) == MAX_NEXT_HOPS and set(found) < set(hops)):
                yield Mismatch(node, f"kernel[{text}].next_hops", hops, found)
