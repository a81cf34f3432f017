"""Freifunk's maps: meshviewer.json, and the graph.json and nodes.json of hopglass and ffmap."""

from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder, Field, number
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.readers.nodelink import add_link
from cluster.topology.source import JsonPath, Source

NAME = "meshviewer"

_INVERTED_TQ = Field("tq", zero_is_dead=True)
"""Despite its name, graph.json's `tq` is already a cost: 1 at best, and more when worse.
Yanic writes 0 where the TQ is 0."""


def detect(source: Source) -> bool:
    if not isinstance(document := source.json, dict):
        return False
    nodes = document.get("nodes")
    if isinstance(nodes, dict):  # version 1 of nodes.json
        nodes = list(nodes.values())
    first = nodes[0] if isinstance(nodes, list) and nodes else None
    return "batadv" in document or (
        isinstance(first, dict) and "id" not in first and bool({"node_id", "nodeinfo"} & set(first))
    )


def read(source: Source, builder: Builder) -> Topology:
    document = source.json
    if isinstance(document, dict) and "batadv" in document:
        return _read_graph(source, builder, document["batadv"])
    if isinstance(document, dict) and "links" not in document and not builder.partial:
        raise source.error("it lists nodes but no links; give its graph.json beside it")
    if isinstance(document, dict) and isinstance(nodes := document.get("nodes"), dict):
        for key, entry in nodes.items():
            _add_node(builder, entry if isinstance(entry, dict) else {}, ("nodes", key))
    else:
        for where, entry in source.objects(document, (), "nodes"):
            _add_node(builder, entry, where)
    for where, entry in source.objects(document, (), "links", optional=builder.partial):
        attributes = dict(entry)
        a, b = attributes.pop("source", None), attributes.pop("target", None)
        add_link(builder, a, b, where, attributes, directed=False)
    return builder.finish(lists_nodes=True)


def _add_node(builder: Builder, entry: dict[str, Any], where: JsonPath) -> None:
    info = entry["nodeinfo"] if isinstance(entry.get("nodeinfo"), dict) else entry
    # Outside `flags`, `gateway` is the id of the gateway that the node uses.
    flags = entry["flags"] if isinstance(entry.get("flags"), dict) else {}
    facts = {"is_gateway": flags.get("gateway") or False} | entry
    node = builder.node(info.get("node_id"), where, info.get("hostname"), facts)
    for address in (info.get("mac"), *_addresses(info.get("network"))):
        builder.alias(address, node)


def _addresses(value: object) -> Iterator[str]:
    """Yield the MAC addresses of a node's own interfaces, however its firmware nests them."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        for each in value:
            yield from _addresses(each)
    elif isinstance(value, str) and len(value) == 17 and value.count(":") == 5:
        yield value


def _read_graph(source: Source, builder: Builder, graph: Any) -> Topology:
    ids = []
    for where, entry in source.objects(graph, ("batadv",), "nodes"):
        if entry.get("node_id") or not builder.partial or entry.get("id") is None:
            ids.append(builder.node(entry.get("node_id") or entry.get("id"), where, None, entry))
            builder.alias(entry.get("id"), ids[-1])
        else:  # nodes.json may know whose address this is
            ids.append(builder.node(entry["id"], where, None, entry))
            builder.listed.discard(ids[-1])
    for where, entry in source.objects(graph, ("batadv",), "links"):
        attributes = dict(entry)
        ends = [attributes.pop("source", None), attributes.pop("target", None)]
        if any(type(end) is int and not 0 <= end < len(ids) for end in ends):
            raise source.error(f"a link's end is not among the {len(ids)} nodes", where)
        a, b = (ids[end] if type(end) is int else end for end in ends)
        directed = graph.get("directed") is True
        radio = Radio.of_inverse(number(entry.get("tq")))
        builder.link(a, b, where, attributes, directed=directed, own=_INVERTED_TQ, radio=radio)
    return builder.finish(lists_nodes=True)
