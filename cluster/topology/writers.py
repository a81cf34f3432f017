"""Topologies as files, with values attached to the nodes. Each reads back as the same topology."""

import json
from collections.abc import Iterator, Mapping
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from cluster.topology.facts import as_attributes
from cluster.topology.model import Topology
from cluster.topology.radio import OWN_NAMES
from meshnode.cost import UNIT, format_cost

FORMAT = 1

Values = Mapping[str, Mapping[str, Any]]
"""For each node, numbers and text by name."""
LinkValues = Mapping[tuple[str, str], Mapping[str, float]]
"""For each link, with the lesser id first."""


def write_netjson(topology: Topology, values: Values, of_links: LinkValues | None = None) -> str:
    """Return a NetworkGraph. A link is listed a second time if the way back costs otherwise."""
    nodes = [
        {"id": node}
        | ({"label": topology.labels[node]} if node in topology.labels else {})
        | {"properties": _fields(topology, values, node)}
        for node in topology.nodes
    ]
    links = [
        {"source": a, "target": b, "cost": topology.costs[a][b] / UNIT}
        | ({"properties": radio} if (radio := _link(topology, of_links, a, b)) else {})
        for a, b in _arcs(topology, both_ways=False)
    ]
    # NetJSON's prose allows null for a static graph's version and metric, but its schema does not.
    graph = {"type": "NetworkGraph", "protocol": "static", "version": "", "metric": "cost"}
    about = {"label": topology.name, "meshnode_format": FORMAT}
    return json.dumps(graph | about | {"nodes": nodes, "links": links}, indent=1) + "\n"


def write_graphml(topology: Topology, values: Values, of_links: LinkValues | None = None) -> str:
    """Return GraphML. It is directed, with every link both ways, if any cost differs by way."""
    costs = topology.costs
    directed = any(costs[a][b] != costs[b][a] for a, b in topology.links())
    data = {
        node: {"label": topology.labels.get(node), **_fields(topology, values, node)}
        for node in topology.nodes
    }
    kinds: dict[str, set[type]] = {}
    for fields in data.values():
        for name, value in fields.items():
            if value is not None:
                kinds.setdefault(name, set()).add(type(value))
    link_keys = dict.fromkeys(f"link_{k}" for row in (of_links or {}).values() for k in row)
    lines = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">',
        _key("meshnode_format", "graph", "long"),
        *(_key(name, "node", _graphml_type(types)) for name, types in kinds.items()),
        _key("weight", "edge", "double"),
        *(_key(name, "edge", "double") for name in OWN_NAMES if topology.qualities),
        *([_key("link_type", "edge", "string")] if topology.types else []),
        *(_key(name, "edge", "double") for name in link_keys),
        f'  <graph edgedefault="{"directed" if directed else "undirected"}">',
        f"    {_data('meshnode_format', FORMAT)}",
    ]
    for node, fields in data.items():
        lines.append(f"    <node id={quoteattr(node)}>")
        lines += [f"      {_data(k, value)}" for k, value in fields.items() if value is not None]
        lines.append("    </node>")
    for a, b in _arcs(topology, both_ways=directed):
        fields = {"weight": format_cost(costs[a][b]), **_link(topology, of_links, a, b)}
        content = "".join(_data(name, value) for name, value in fields.items())
        lines.append(f"    <edge source={quoteattr(a)} target={quoteattr(b)}>{content}</edge>")
    return "\n".join([*lines, "  </graph>", "</graphml>", ""])


def _fields(topology: Topology, values: Values, node: str) -> dict[str, Any]:
    """A position is written as two numbers, since GraphML has no pairs."""
    given = {name: value for name, value in values.get(node, {}).items() if name != "position"}
    return given | as_attributes(topology, node)


def _link(topology: Topology, of_links: LinkValues | None, a: str, b: str) -> dict[str, Any]:
    """The prefix keeps a link's `load` apart from a node's, since GraphML has one set of keys."""
    values = (of_links or {}).get((min(a, b), max(a, b)), {})
    return _radio(topology, a, b) | {f"link_{name}": value for name, value in values.items()}


def _radio(topology: Topology, a: str, b: str) -> dict[str, Any]:
    qualities = topology.qualities.get((a, b)), topology.qualities.get((b, a))
    fields = {
        "link_type": topology.types.get((a, b)),
        **dict(zip(OWN_NAMES, qualities, strict=True)),
    }
    return {name: value for name, value in fields.items() if value is not None}


def _arcs(topology: Topology, *, both_ways: bool) -> Iterator[tuple[str, str]]:
    for a, b in topology.links():
        yield a, b
        if both_ways or topology.costs[a][b] != topology.costs[b][a]:
            yield b, a


def _graphml_type(types: set[type]) -> str:
    if types == {bool}:
        return "boolean"
    return "long" if types == {int} else "double" if types <= {int, float} else "string"


def _key(name: str, owner: str, kind: str) -> str:
    name = quoteattr(name)
    return f'  <key id={name} for="{owner}" attr.name={name} attr.type="{kind}"/>'


def _data(name: str, value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else str(value)
    # XML has no way to write most control characters.
    text = "".join(c if c.isprintable() else " " for c in text)
    return f"<data key={quoteattr(name)}>{escape(text)}</data>"
