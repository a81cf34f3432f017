"""babeld's answer to `dump`. It holds one router's links, so a network takes one per router.

A dump names a neighbour only by its link-local address. Who that is follows from a route that the
neighbour itself originates, or else from the dump that has the address on an interface.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from cluster.topology.builder import Builder
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.source import Source

NAME = "babeld"

_START = re.compile(
    r"^(BABEL 1\.\d+\s*?$|add (interface \S+ up|neighbour \S+ address) )", re.MULTILINE
)
_INFINITY = 65535


@dataclass
class _Dump:
    source: Source
    line: int
    id: str = ""
    host: str = ""
    tables: dict[str, dict[str, tuple[int, dict[str, str]]]] = field(default_factory=dict)
    """By kind and key, each entry's line and fields."""

    def table(self, kind: str) -> list[tuple[int, dict[str, str]]]:
        return list(self.tables.get(kind, {}).values())

    def values(self, kind: str, name: str) -> set[str]:
        return {entry[name] for _, entry in self.table(kind) if name in entry}


def detect(source: Source) -> bool:
    return bool(_START.search(source.text))


def read(source: Source, builder: Builder) -> Topology:
    return read_all([source], builder)


def read_all(sources: Sequence[Source], builder: Builder) -> Topology:
    dumps = [dump for source in sources for dump in _parse(source)]
    hosts = Counter({dump.id: dump.host for dump in dumps}.values())
    # A host name says more than a router id, but routers fresh from the box all have the same.
    names = {dump.id: dump.host for dump in dumps if dump.host and hosts[dump.host] == 1}
    owners: dict[str, list[_Dump]] = {}
    for dump in dumps:
        builder.source = dump.source
        node = builder.node(names.get(dump.id, dump.id), dump.line)
        builder.alias(dump.id, node)
        for address in dump.values("interface", "ipv6"):
            owners.setdefault(address, []).append(dump)
    ids, missing = {dump.id for dump in dumps}, set()
    for dump in dumps:
        builder.source = dump.source
        origins = {}
        for _, route in dump.table("xroute") + dump.table("route"):
            if route.get("prefix") in DEFAULT_ROUTES and route.get("metric") != str(_INFINITY):
                builder.tell(route.get("id", dump.id), Facts(gateway=True))
            if route.get("refmetric") == "0":
                origins[route.get("via"), route.get("if")] = route.get("id")
        for line, entry in dump.table("neighbour"):
            if not entry.keys() >= {"address", "cost"}:
                raise dump.source.error("a neighbour needs an 'address' and a 'cost'", line)
            address = entry["address"]
            other = origins.get((address, entry.get("if"))) or _owner(dump, owners.get(address, []))
            if other is None and address in owners:
                builder.skip("link{s} to an address that several routers have")
                continue
            if other not in ids:
                if entry["cost"] == str(_INFINITY):
                    builder.skip("lost neighbour{s}")
                    continue
                missing.add(other or address)
            cost = {"cost": "INFINITE" if entry["cost"] == str(_INFINITY) else entry["cost"]}
            builder.link(dump.id, other or address, line, cost, directed=True)
    if missing:
        builder.note(
            f"no dump for {len(missing):,} of the neighbours, so their other links are missing "
            "(give one dump per router)"
        )
    builder.source = sources[0]
    return builder.finish(lists_nodes=False)


def _owner(dump: _Dump, candidates: list[_Dump]) -> str | None:
    """An address is unique only on its link. Of several owners, it is the one that hears us."""
    others = [other for other in candidates if other.id != dump.id]
    if len({other.id for other in others}) > 1:
        ours = dump.values("interface", "ipv6")
        others = [other for other in others if ours & other.values("neighbour", "address")]
    return others[0].id if len({other.id for other in others}) == 1 else None


def _parse(source: Source) -> list[_Dump]:
    dumps: list[_Dump] = []
    for line, text in enumerate(source.text.split("\n"), 1):
        words = text.split()
        if words[:1] == ["BABEL"] or not dumps:
            dumps.append(_Dump(source, line))
        match words:
            case ["my-id", name]:
                dumps[-1].id = name
            case ["host", name]:
                dumps[-1].host = name
            case ["add" | "change", "self", host, "id", name]:  # before 1.8
                dumps[-1].host, dumps[-1].id = host, name
            case ["add" | "change", kind, key, *rest]:
                entry = dict(zip(rest[::2], rest[1::2], strict=False))
                dumps[-1].tables.setdefault(kind, {})[key] = line, entry
            case ["flush", kind, key, *_]:
                dumps[-1].tables.get(kind, {}).pop(key, None)
    dumps = [dump for dump in dumps if dump.id or dump.tables]
    for dump in dumps or [_Dump(source, 1)]:
        if not dump.id:
            raise source.error(
                "it has no 'my-id'; keep the greeting above babeld's dump", dump.line
            )
        if not dump.tables:
            raise source.error("only babeld's greeting; send it the command 'dump'", dump.line)
    return dumps
