"""batadv-vis in its formats `jsondoc` and `json` (one object a line). See also `dot`."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder, Field, Where, number
from cluster.topology.facts import Facts
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.source import Source

NAME = "batman"

_LINES = re.compile(
    r'[\s\[]{0,999}+\{\s*+"(primary|secondary|router)"\s*:\s*"[^"]*"\s*(\}|,\s*"(of|neighbor|gateway)")'
)
_GAP = re.compile(r"[\s,\[\]]*")

Record = tuple[Where, dict[str, Any]]


def detect(source: Source) -> bool:
    return bool(_LINES.match(source.text)) or (
        isinstance(source.json, dict) and isinstance(source.json.get("vis"), list)
    )


def read(source: Source, builder: Builder) -> Topology:
    records = list(_lines(source) if _LINES.match(source.text) else _document(source))
    for where, record in records:
        if "primary" in record:
            builder.node(record["primary"], where)
        elif "secondary" in record:
            builder.alias(record["secondary"], record.get("of"))
    clients = Counter(str(r.get("router", r.get("of"))) for _, r in records if "gateway" in r)
    for router, count in clients.items():
        builder.tell(router, Facts(clients=count))
    for where, record in records:
        if "gateway" in record:  # batadv-vis's word for a client
            builder.skip("client{s}")
        elif "primary" not in record and "secondary" not in record:
            attributes = dict(record)
            a, b = attributes.pop("router", None), attributes.pop("neighbor", None)
            # 255/TQ, so already a cost, and `inf` when TQ is 0.
            own = Field("metric" if "metric" in record else "label", broken=math.inf)
            radio = Radio.of_inverse(number(record.get(own.name)))
            builder.link(a, b, where, attributes, directed=True, own=own, radio=radio)
    return builder.finish(lists_nodes=True)


def _document(source: Source) -> Iterator[Record]:
    """Yield the records that the line format would hold."""
    for where, entry in source.objects(source.json, (), "vis"):
        primary = entry.get("primary")
        yield where, {"primary": primary}
        for key, name in (("secondary", "secondary"), ("clients", "gateway")):
            if isinstance(addresses := entry.get(key), list):
                yield from ((where, {name: address, "of": primary}) for address in addresses)
        for place, link in source.objects(entry, where, "neighbors", optional=True):
            yield place, link | {"router": primary}


def _lines(source: Source) -> Iterator[Record]:
    text, decode = source.text, json.JSONDecoder().raw_decode
    position, counted, line = 0, 0, 1
    while (gap := _GAP.match(text, position)) and (start := gap.end()) < len(text):
        line += text.count("\n", counted, start)
        counted = start
        try:
            record, position = decode(text, start)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise source.error("not a valid JSON object", line)
        yield line, record
