"""Cytoscape's JSON: elements that each have their `data`."""

from collections.abc import Iterator
from typing import Any

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import JsonPath, Source

NAME = "cytoscape"


def detect(source: Source) -> bool:
    document = source.json
    if isinstance(document, dict) and isinstance(document.get("elements"), dict | list):
        return True
    first = document.get("edges") if isinstance(document, dict) else document
    first = first[0] if isinstance(first, list) and first else None
    return (
        isinstance(first, dict)
        and isinstance(first.get("data"), dict)
        and not (first.keys() & {"source", "from"})
    )


def read(source: Source, builder: Builder) -> Topology:
    elements = []
    for where, element in _elements(source):
        if not isinstance(data := element.get("data"), dict):
            raise source.error("an element needs an object named 'data'", where)
        elements.append((where, dict(data)))
    links = [(where, data) for where, data in elements if data.keys() & {"source", "target"}]
    frames = {str(data["parent"]) for _, data in elements if "parent" in data}
    frames -= {str(data.get(end)) for _, data in links for end in ("source", "target")}
    for where, data in elements:
        if data.keys() & {"source", "target"}:
            continue
        if str(data.get("id")) in frames:
            builder.skip("group frame{s}")
        else:
            builder.node(data.get("id"), where, data.get("label") or data.get("name"), data)
    directed = isinstance(source.json, dict) and source.json.get("directed") is True
    builder.expect("SUID")
    for where, data in links:
        a, b = data.pop("source", None), data.pop("target", None)
        builder.link(a, b, where, data, directed=directed)
    return builder.finish(lists_nodes=True)


def _elements(source: Source) -> Iterator[tuple[JsonPath, dict[str, Any]]]:
    elements = source.json
    path: JsonPath = ()
    if isinstance(elements, dict) and "elements" in elements:
        elements, path = elements["elements"], ("elements",)
    if isinstance(elements, dict):
        for key in ("nodes", "edges"):
            yield from source.objects(elements, path, key, optional=True)
    else:
        yield from source.entries(elements, path)
