"""Freifunk's maps: meshviewer.json, and the older graph.json of ffmap-backend."""

from typing import Any

from cluster.topology.builder import Builder, Field, number
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.readers.nodelink import add_link
from cluster.topology.source import Source

NAME = "meshviewer"

_INVERTED_TQ = Field("tq")
"""Despite its name, graph.json's `tq` is already a cost: 1 at best, and more when worse."""


def detect(source: Source) -> bool:
    if not isinstance(document := source.json, dict):
        return False
    nodes = document.get("nodes")
    first = nodes[0] if isinstance(nodes, list) and nodes else None
    return "batadv" in document or (
        isinstance(first, dict) and "id" not in first and bool({"node_id", "nodeinfo"} & set(first))
    )


def read(source: Source, builder: Builder) -> Topology:
    document = source.json
    if isinstance(document, dict) and "batadv" in document:
        return _read_graph(source, builder, document["batadv"])
    if isinstance(document, dict) and "links" not in document:
        raise source.error("it lists nodes but no links; give meshviewer.json or graph.json")
    for where, entry in source.objects(document, (), "nodes"):
        node = builder.node(entry.get("node_id"), where, entry.get("hostname"), entry)
        builder.alias(entry.get("mac"), node)
    for where, entry in source.objects(document, (), "links"):
        attributes = dict(entry)
        a, b = attributes.pop("source", None), attributes.pop("target", None)
        add_link(builder, a, b, where, attributes, directed=False)
    return builder.finish(lists_nodes=True)


def _read_graph(source: Source, builder: Builder, graph: Any) -> Topology:
    ids = []
    for where, entry in source.objects(graph, ("batadv",), "nodes"):
        ids.append(builder.node(entry.get("node_id") or entry.get("id"), where, None, entry))
        builder.alias(entry.get("id"), ids[-1])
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
