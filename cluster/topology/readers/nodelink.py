"""Node-link JSON as networkx, D3 and meshnet-lab write it."""

from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder, Field
from cluster.topology.model import Topology
from cluster.topology.source import JsonPath, Source

NAME = "nodelink"

_LINK_KEYS = ("links", "edges")
_FORTH, _BACK = Field("source_tq", quality=True), Field("target_tq", quality=True)


def detect(source: Source) -> bool:
    graph = source.json
    return isinstance(graph, dict) and any(isinstance(graph.get(k), list) for k in _LINK_KEYS)


def read(source: Source, builder: Builder) -> Topology:
    graph = source.json
    if not detect(source):
        raise source.error("node-link JSON needs a list named 'links' or 'edges'")
    ids = []
    for index, (where, entry) in enumerate(_nodes(source, graph)):
        label = entry.get("label") or entry.get("name") or entry.get("hostname")
        ids.append(
            builder.node(_id(entry.get("id", entry.get("name", index))), where, label, entry)
        )

    key = max(
        (k for k in _LINK_KEYS if isinstance(graph.get(k), list)), key=lambda k: len(graph[k])
    )
    links = [_link(source, (key, index), entry) for index, entry in enumerate(graph[key])]
    indexed = _ends_are_positions(graph, ids, [end for link in links for end in link[:2]])
    if indexed:
        builder.note("read link ends as positions in the node list")
    directed = graph.get("directed") in (True, "true")
    for index, (a, b, attributes) in enumerate(links):
        if indexed:
            a, b = ids[a], ids[b]
        add_link(builder, a, b, (key, index), attributes, directed=directed)
    return builder.finish(lists_nodes=bool(ids))


def add_link(
    builder: Builder, a: Any, b: Any, where: JsonPath, attributes: dict[str, Any], *, directed: bool
) -> None:
    """Add a link that may have a quality for each direction, or for one that serves both."""
    fields = [field for field in (_FORTH, _BACK) if attributes.get(field.name) not in (None, "")]
    own, back = [*fields, None, None][:2]
    builder.link(a, b, where, attributes, directed=directed, own=own, back=back)


def _nodes(source: Source, graph: dict[str, Any]) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    nodes = graph.get("nodes") or []
    if isinstance(nodes, dict):
        for name, entry in nodes.items():
            yield ("nodes", name), {"id": name} | (entry if isinstance(entry, dict) else {})
    elif isinstance(nodes, list):
        for index, entry in enumerate(nodes):
            yield ("nodes", index), entry if isinstance(entry, dict) else {"id": entry}
    else:
        raise source.error("'nodes' must be a list", ("nodes",))


def _link(source: Source, where: JsonPath, entry: object) -> tuple[Any, Any, dict[str, Any]]:
    if isinstance(entry, list) and len(entry) in (2, 3):
        rest = entry[2] if len(entry) == 3 else {}
        return _id(entry[0]), _id(entry[1]), rest if isinstance(rest, dict) else {"cost": rest}
    if not isinstance(entry, dict):
        raise source.error("a link must be an object with 'source' and 'target'", where)
    attributes = dict(entry)
    ends = ("source", "target") if "source" in entry else ("from", "to")
    a, b = (_id(attributes.pop(end, None)) for end in ends)
    return a, b, attributes


def _id(value: object) -> object:
    if isinstance(value, dict):  # D3 replaces an end by the node itself
        return value.get("id", value.get("name"))
    return str(tuple(value)) if isinstance(value, list) and value else value  # networkx's tuples


def _ends_are_positions(graph: dict[str, Any], ids: list[str], ends: list[Any]) -> bool:
    """D3 and networkx 1 name a link's ends by position, later versions by id."""
    if not ends or not all(type(end) is int and 0 <= end < len(ids) for end in ends):
        return False
    if all(ids[end] == str(end) for end in ends):
        return False  # both readings agree
    named, known = set(map(str, ends)), set(ids)
    if isinstance(graph.get("graph"), list):  # only networkx 1 wrote that
        return True
    # networkx lists every node, so there a single unknown end settles it.
    return not named <= known if "multigraph" in graph else named.isdisjoint(known)
