"""LibreMesh's shared state `bat_links_info` and `wifi_links_info`: links by router and MAC."""

from typing import Any

from cluster.topology.builder import Builder, Field, number
from cluster.topology.model import LinkType, Topology
from cluster.topology.radio import Radio
from cluster.topology.source import Source

NAME = "libremesh"

_TQ = Field("tq", quality=True, scale=255)
_TYPES: dict[str, LinkType] = {"wlan": "wireless", "eth": "wired", "lan": "wired"}


def detect(source: Source) -> bool:
    return (
        isinstance(source.json, dict)
        and '"src_mac"' in source.text
        and any(
            isinstance(link, dict) and "src_mac" in link
            for entry in source.json.values()
            for link in _links(entry)
        )
    )


def read(source: Source, builder: Builder) -> Topology:
    if not isinstance(source.json, dict):
        raise source.error("expected an object with the links of each router")
    links = []
    for name, entry in source.json.items():
        place = entry.get("src_loc") if isinstance(entry, dict) else None
        node = builder.node(name, (name,), None, {"location": place})
        for link in _links(entry):
            if not isinstance(link, dict) or not isinstance(link.get("dst_mac"), str):
                raise source.error("a link must be an object with 'dst_mac'", (name,))
            builder.alias(str(link.get("src_mac")).lower(), node)
            links.append((node, name, link))
    builder.expect("hard_ifindex", "last_seen_msecs", "channel", "freq")
    for node, name, link in links:
        interface = str(link.get("iface"))
        kind = next((kind for start, kind in _TYPES.items() if interface.startswith(start)), None)
        radio = Radio.of_rates(number(link.get("tq")), None, 255)
        radio = radio._replace(type="wireless" if "signal" in link else kind)
        other = link["dst_mac"].lower()
        builder.link(node, other, (name,), link, directed=True, own=_TQ, radio=radio)
    return builder.finish(lists_nodes=True)


def _links(entry: object) -> list[Any]:
    """Versions differ in how they wrap a router's links, and in whether these have keys."""
    for wrapper in ("data", "links"):
        if isinstance(entry, dict):
            entry = entry.get(wrapper, entry)
    if isinstance(entry, dict):
        return [link for key, link in entry.items() if key != "src_loc"]
    return entry if isinstance(entry, list) else []
