"""NetJSON: a NetworkGraph, or the first one of a NetworkCollection."""

from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import JsonPath, Source

NAME = "NetJSON"


def detect(source: Source) -> bool:
    return _type(source.json) in ("NetworkGraph", "NetworkCollection")


def read(source: Source, builder: Builder) -> Topology:
    graph = source.json
    path: JsonPath = ()
    if _type(graph) == "NetworkCollection":
        members = _objects(source, graph, path, "collection")
        graphs = [(where, member) for where, member in members if _type(member) == "NetworkGraph"]
        if not graphs:
            raise source.error("the collection holds no NetworkGraph")
        if len(graphs) > 1:
            builder.note(f"read the first of {len(graphs)} graphs")
        path, graph = graphs[0]

    ids: dict[str, str] = {}
    aliases: dict[str, str] = {}
    for where, entry in _objects(source, graph, path, "nodes"):
        node = builder.node(entry.get("id"), where, entry.get("label"))
        ids[node] = node
        if isinstance(addresses := entry.get("local_addresses"), list):
            aliases.update((address, node) for address in addresses if isinstance(address, str))
    aliases |= ids  # a node's own id outranks another's address

    for where, entry in _objects(source, graph, path, "links"):
        attributes = dict(entry)
        ends = attributes.pop("source", None), attributes.pop("target", None)
        a, b = (aliases.get(end, end) if isinstance(end, str) else end for end in ends)
        if isinstance(properties := attributes.pop("properties", None), dict):
            attributes = properties | attributes
        builder.link(a, b, where, attributes, directed=True)
    return builder.finish(lists_nodes=True)


def _type(value: object) -> object:
    return value.get("type") if isinstance(value, dict) else None


def _objects(
    source: Source, parent: dict[str, Any], path: JsonPath, key: str
) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    if not isinstance(parent.get(key), list):
        raise source.error(f"{key!r} must be present, and a list", path)
    for index, entry in enumerate(parent[key]):
        if not isinstance(entry, dict):
            raise source.error(f"each entry of {key!r} must be an object", (*path, key, index))
        yield (*path, key, index), entry
