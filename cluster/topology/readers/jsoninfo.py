"""olsrd's jsoninfo plugin: the tables `topology`, `mid` and `hna`."""

from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder, Field, number
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.source import JsonPath, Source

NAME = "jsoninfo"

_SCALE = 1024
"""Older versions print ETX times this, as an integer."""
_BROKEN = 4096
"""olsrd's LINK_COST_BROKEN, as ETX."""
_LEAST_SCALED = 101
"""Ethernet links under etx_ffeth cost 0.1, printed as 102. A usable link's ETX ends at 100."""


def detect(source: Source) -> bool:
    return any(isinstance(part.get("topology"), list) for _, part in _parts(source))


def read(source: Source, builder: Builder) -> Topology:
    if not detect(source):
        raise source.error("it has no 'topology' table; ask jsoninfo for /topology/mid")
    for where, entry in _table(source, "mid"):
        main = _address(entry.get("main", entry))
        if isinstance(aliases := entry.get("aliases"), list):
            for alias in aliases:
                builder.alias(_address(alias), main)
        elif aliases is not None:
            raise source.error("'aliases' must be a list", where)

    for _, entry in _table(source, "hna"):
        if f"{entry.get('destination')}/{entry.get('genmask')}" in DEFAULT_ROUTES:
            builder.tell(str(entry.get("gateway")), Facts(gateway=True))

    links = list(_table(source, "topology"))
    costs = [entry.get("tcEdgeCost") for _, entry in links]
    live = [cost for cost in costs if 0 < (number(cost) or 0) < _BROKEN * _SCALE]
    scaled = all(str(cost).isdigit() and (number(cost) or 0) >= _LEAST_SCALED for cost in live)
    own = Field("tcedgecost", scale=_SCALE if scaled else 1, broken=_BROKEN)
    builder.expect("linkQuality", "neighborLinkQuality", "validityTime", "pathCost", "refCount")
    builder.expect("msgSeq", "msgHops", "hops", "ansn", "ansnEdge", "tcIgnored", "errSeq")
    for where, entry in links:
        attributes = dict(entry)
        a, b = attributes.pop("lastHopIP", None), attributes.pop("destinationIP", None)
        field = own
        lq, nlq = number(entry.get("linkQuality")), number(entry.get("neighborLinkQuality"))
        if "tcEdgeCost" not in entry and lq is not None and nlq is not None:
            field = Field("lq × nlq", quality=True)
            attributes[field.name] = lq * nlq
        radio = Radio.of_etx((number(entry.get("tcEdgeCost")) or 0) / own.scale)
        builder.link(a, b, where, attributes, directed=True, own=field, radio=radio)
    return builder.finish(lists_nodes=False)


def _parts(source: Source) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    """Yield the objects that may hold tables: the document, or each entry of its `data`."""
    if isinstance(document := source.json, dict):
        yield (), document
        if isinstance(data := document.get("data"), list):
            yield from (
                (("data", i), part) for i, part in enumerate(data) if isinstance(part, dict)
            )


def _table(source: Source, name: str) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    for path, part in _parts(source):
        yield from source.objects(part, path, name, optional=True)


def _address(value: object) -> object:
    return value.get("ipAddress", value.get("alias")) if isinstance(value, dict) else value
