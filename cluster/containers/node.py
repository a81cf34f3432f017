"""How a node runs in a container, whichever tool starts it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from ipaddress import IPv4Network

from cluster.model.settings import Settings
from meshnode.cost import format_cost

CONTROLS = "/run/meshnode"
"""Where the nodes' control sockets are, for the collector to share."""

HTTP_PORT = 9436
"""Where nodes answer a collector that shares no volume with them."""

CAPABILITIES = ("NET_ADMIN", "NET_RAW")
"""For routes, and for ping."""

SYSCTLS = {
    "net.ipv4.ip_forward": 1,
    "net.ipv4.ip_default_ttl": 255,
    # A reply may come back by another path than the one that leads to its sender.
    "net.ipv4.conf.all.rp_filter": 0,
    "net.ipv4.conf.default.rp_filter": 0,
    "net.ipv6.conf.all.disable_ipv6": 0,
    "net.ipv6.conf.all.forwarding": 1,
    "net.ipv6.conf.default.accept_dad": 0,
    "net.ipv6.conf.default.hop_limit": 255,
}


@dataclass(frozen=True)
class ExportOptions:
    timeout: float
    """How long the collector waits for exact values."""
    subnet: IPv4Network
    """Each link gets a piece of it."""
    image: str | None = None
    build: str | None = None
    """A checkout to build the image from, as seen from the exported file."""


def host_name(number: int, node: str) -> str:
    """Return a unique name that Docker and DNS accept: the id itself where it is one."""
    plain = re.fullmatch(r"[a-z0-9]([a-z0-9-]{0,30}[a-z0-9])?", node)
    reserved = re.fullmatch(r"collector|localhost|x-.*|node-\d+", node)
    return node if plain and not reserved else f"node-{number}"


def dns_name(number: int, node: str) -> str:
    """Return a host name that can be looked up: a resolver reads `7` or `0x7` as an address."""
    return f"node-{number}" if node[0].isdigit() else host_name(number, node)


def socket_name(number: int) -> str:
    return f"{number}.sock"


def node_environment(number: int, prefixes: list[str]) -> dict[str, str]:
    return {
        "MESHNODE_CONTROL": f"{CONTROLS}/{socket_name(number)}",
        "LAB_ADDRESSES": " ".join(prefixes),
    }


def node_command(
    node: str,
    interfaces: Mapping[str, int],
    prefixes: list[str],
    settings: Settings,
    types: Mapping[str, str] | None = None,
) -> list[str]:
    """Return the container's command. `interfaces` has the cost of each name or subnet."""
    routing = [*(f"--announce={prefix}" for prefix in prefixes), "--install-routes"]
    kinds = {name: f",type={kind}" for name, kind in (types or {}).items()}
    return [
        "lab-node",
        f"--id={node}",
        *(
            f"--interface={name},cost={format_cost(cost)}{kinds.get(name, '')}"
            for name, cost in interfaces.items()
        ),
        *(routing if settings.mode == "full" else []),
        *settings.node_arguments(),
    ]
