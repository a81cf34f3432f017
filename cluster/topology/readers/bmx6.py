"""BMX6's topology as JSON: each router's links, with the percentage of probes that arrive."""

from cluster.topology.builder import Builder, Field, number
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.source import Source

NAME = "bmx6"

_RATE = Field("txrate", quality=True, scale=100)
_RATE_BACK = Field("rxrate", quality=True, scale=100)


def detect(source: Source) -> bool:
    first = source.json[0] if isinstance(source.json, list) and source.json else None
    return isinstance(first, dict) and "name" in first and isinstance(first.get("links"), list)


def read(source: Source, builder: Builder) -> Topology:
    links = []
    for where, router in source.entries(source.json, ()):
        node = builder.node(router.get("name"), where, None, router)
        links += [(node, *link) for link in source.objects(router, where, "links", optional=True)]
    reported = {(node, str(link.get("name"))) for node, _, link in links}
    builder.expect("rxRate")
    for node, where, link in links:
        other = link.pop("name", None)
        back = _RATE_BACK if "rxRate" in link and (str(other), node) not in reported else None
        radio = Radio.of_rates(number(link.get("txRate")), number(link.get("rxRate")), 100)
        builder.link(node, other, where, link, directed=True, own=_RATE, back=back, radio=radio)
    return builder.finish(lists_nodes=False)
