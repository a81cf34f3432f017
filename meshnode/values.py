"""How the text of each setting is read. Every parser raises ValueError with the cause."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from meshnode.cost import UNIT, parse_cost
from meshnode.names import check_id
from meshnode.prefixes import is_routable, parse_prefix
from meshnode.protocol import LINK_TYPES, LinkType

MAIN_TABLE = 254


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Peer(NamedTuple):
    address: HostPort
    cost: int = UNIT


class TypedPeer(NamedTuple):
    """A peer given with `type=`. `Peer` stays a pair, since programs unpack it."""

    address: HostPort
    cost: int
    kind: LinkType


class Interface(NamedTuple):
    name: str
    """Or a pattern, or a subnet, which stands for each interface with an address in it."""
    cost: int = UNIT


class TypedInterface(NamedTuple):
    name: str
    cost: int
    kind: LinkType


class Redistribution(NamedTuple):
    prefix: bytes
    longest: int
    """Routes within the prefix count up to this length."""


def text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"expected text, not {value!r}")
    if value == "" or "\0" in str(value):
        raise ValueError("cannot be empty or hold a NUL")
    return str(value)


def node_id(value: object) -> str:
    return check_id(text(value))


def switch(value: object) -> bool:
    word = str(value).lower()
    if word not in ("true", "false", "yes", "no", "on", "off", "1", "0"):
        raise ValueError(f"expected true or false, not {value!r}")
    return word in ("true", "yes", "on", "1")


def number(least: float, most: float) -> Callable[[object], float]:
    def parse(value: object) -> float:
        try:
            parsed = float(str(value))
        except ValueError:
            raise ValueError(f"{value!r} is not a number") from None
        if not least <= parsed <= most:
            raise ValueError(f"{value!r} is not between {least:g} and {most:g}")
        return parsed

    return parse


def one_of(choices: Collection[str]) -> Callable[[object], str]:
    def parse(value: object) -> str:
        word = text(value).lower()
        if word not in choices:
            raise ValueError(f"{value!r} is not one of {', '.join(choices)}")
        return word

    return parse


def host_port(value: object) -> HostPort:
    host, colon, port = text(value).strip().rpartition(":")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    elif ":" in host:
        raise ValueError(f"{value!r} is not HOST:PORT; write an IPv6 address as [::1]:7436")
    if not colon or not host or not host.isprintable() or " " in host:
        raise ValueError(f"{value!r} is not HOST:PORT")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and 0 < int(port) < 65536):
        raise ValueError(f"port {port!r} of {value!r} is not a number from 1 to 65535")
    return HostPort(host, int(port))


def loopback_unless_told(value: object) -> HostPort:
    """Read `[HOST:]PORT`."""
    return host_port(
        value if ":" in text(value).lstrip(":") else f"127.0.0.1:{text(value).lstrip(':')}"
    )


def with_options(value: object) -> tuple[str, int, LinkType | None]:
    """Split `NAME[,cost=C][,type=T]`. The options come in any order."""
    name, *options = text(value).split(",")
    given: dict[str, str] = {}
    for option in options:
        key, _, setting = map(str.strip, option.partition("="))
        if key not in ("cost", "type"):
            known = f"cost=C and type={'|'.join(LINK_TYPES)}"
            raise ValueError(f"unknown option {option!r} in {value!r}; there are {known}")
        if key in given:
            raise ValueError(f"{key} is given twice in {value!r}")
        given[key] = setting
    kind = given["type"].lower() if "type" in given else None
    if kind not in (None, *LINK_TYPES):
        raise ValueError(f"type {given['type']!r} is not one of {', '.join(LINK_TYPES)}")
    cost = parse_cost(given["cost"]) if "cost" in given else UNIT
    return name.strip(), cost, kind


def with_cost(value: object) -> tuple[str, int]:
    return with_options(value)[:2]


def peer(value: object) -> Peer | TypedPeer:
    address, cost, kind = with_options(value)
    return TypedPeer(host_port(address), cost, kind) if kind else Peer(host_port(address), cost)


def is_pattern(name: str) -> bool:
    return any(mark in name for mark in "*?[")


def interface(value: object) -> Interface | TypedInterface:
    name, cost, kind = with_options(value)
    longest = 64 if is_pattern(name) else 15
    if "/" in name:
        parse_prefix(name)
    elif not name.isprintable() or " " in name or not 0 < len(name.encode()) <= longest:
        raise ValueError(
            f"{name!r} is not an interface name of 1 to 15 bytes, a pattern or a subnet"
        )
    return TypedInterface(name, cost, kind) if kind else Interface(name, cost)


def prefix(value: object) -> bytes:
    parsed = parse_prefix(text(value))
    if not is_routable(parsed):
        raise ValueError(f"{value!r} is loopback, link-local or multicast, and cannot be routed")
    return parsed


def redistribution(value: object) -> Redistribution:
    """Read `PREFIX[,le=LENGTH]`."""
    name, comma, option = text(value).partition(",")
    parsed = prefix(name)
    if not comma:
        return Redistribution(parsed, parsed[-1])
    key, _, length = map(str.strip, option.partition("="))
    if key != "le":
        raise ValueError(f"unknown option {option!r} in {value!r}; there is le=LENGTH")
    least, most = parsed[-1], 8 * (len(parsed) - 1)
    if length not in map(str, range(least, most + 1)):
        raise ValueError(f"le in {value!r} is not a length from {least} to {most}")
    return Redistribution(parsed, int(length))


def route_table(value: object) -> int:
    word = text(value)
    if word == "main":
        return MAIN_TABLE
    if not (word.isascii() and word.isdigit() and len(word) < 11 and 0 < int(word) < 2**32):
        raise ValueError(f"{value!r} is not main or the number of a routing table")
    return int(word)
