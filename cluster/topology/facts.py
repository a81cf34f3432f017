"""What a file says of a node beside its id, under the names that maps and exports use."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from cluster.topology.model import Topology

_NESTS = ("properties", "nodeinfo", "flags", "statistics", "location", "position", "status")
"""Objects within a node's entry whose fields count as the node's own."""

_TRUTH = {
    **dict.fromkeys(("true", "yes", "1", "1.0"), True),
    **dict.fromkeys(("false", "no", "0", "0.0"), False),
}
_RUNNING = {"up", "online", "active", "working", "installed"}
_NOT_RUNNING = {"down", "offline", "inactive", "disconnected", "dead", "disabled"}
_NOT_RUNNING |= {"planned", "reserved", "building", "dropped", "potential"}

DEFAULT_ROUTES = ("0.0.0.0/0", "0.0.0.0/0.0.0.0", "::/0")


class Facts(NamedTuple):
    """None means that the file does not say."""

    gateway: bool | None = None
    online: bool | None = None
    position: tuple[float, float] | None = None
    clients: int | None = None

    def filled_from(self, other: "Facts") -> "Facts":
        """Join two reports of one node. It is a gateway, or online, if either says so."""
        return Facts(
            self.gateway or other.gateway,
            self.online if self.online or other.online is None else other.online,
            self.position or other.position,
            other.clients if self.clients is None else self.clients,
        )


def number(value: object) -> float | None:
    """Return the number that a value is or spells, olsrd's INFINITE included."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.inf if str(value).strip().casefold() == "infinite" else None


def running(status: object) -> bool | None:
    """Tell from the `status` of a node or link whether it is in service."""
    word = status.strip().casefold() if isinstance(status, str) else ""
    return True if word in _RUNNING else False if word in _NOT_RUNNING else None


def position(latitude: object, longitude: object) -> tuple[float, float] | None:
    """Return a place on Earth. Maps write 0, 0 for a router whose owner gave none."""
    north, east = number(latitude), number(longitude)
    if north is None or east is None or north == east == 0:
        return None
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 else None


def read_facts(attributes: Mapping[str, Any]) -> Facts:
    given = _flat(attributes)

    def first(*names: str) -> Any:
        return next((given[name] for name in names if name in given), None)

    def truth(*names: str) -> bool | None:
        return _TRUTH.get(str(first(*names)).strip().casefold())

    online = truth("is_online", "online")
    if online is None:
        offline = truth("offline", "unseen")
        online = running(given.get("status")) if offline is None else not offline
    clients = first("clients", "clientcount")
    count = number(clients.get("total") if isinstance(clients, dict) else clients)
    return Facts(
        truth("is_gateway", "gateway"),
        online,
        position(first("latitude", "lat"), first("longitude", "lon", "lng", "long")),
        int(count) if count is not None and 0 <= count < 1e9 else None,
    )


def _flat(attributes: Mapping[str, Any]) -> dict[str, Any]:
    given = {str(k).casefold(): v for k, v in attributes.items() if v is not None}
    for name in _NESTS:
        if isinstance(given.get(name), dict):
            given = _flat(given.pop(name)) | given
    return given


def add_facts(topology: Topology, known: Mapping[str, Facts]) -> None:
    for node, facts in known.items():
        if node not in topology.costs:
            continue
        if facts.online is False:
            topology.offline.add(node)
        elif facts.gateway:
            topology.gateways.add(node)
        if facts.position:
            topology.positions[node] = facts.position
        if facts.clients is not None:
            topology.clients[node] = facts.clients


def as_attributes(topology: Topology, node: str) -> dict[str, Any]:
    """Return what `read_facts` reads back, and nothing of a kind that the topology lacks."""
    latitude, longitude = topology.positions.get(node, (None, None))
    fields = {
        "is_gateway": node in topology.gateways if topology.gateways else None,
        "is_online": node not in topology.offline if topology.offline else None,
        "latitude": latitude,
        "longitude": longitude,
        "clients": topology.clients.get(node),
    }
    return {name: value for name, value in fields.items() if value is not None}
