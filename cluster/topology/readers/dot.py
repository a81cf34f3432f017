"""DOT, with the conventions of olsrd's dot_draw plugin and of batadv-vis."""

import math
import re
from collections import Counter

from cluster.topology.builder import Builder, Field, number
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.readers.dot_syntax import Graph, parse
from cluster.topology.source import Source

NAME = "dot"

_GAP = r"(?:\s++|//.*+|\#.*+|/\*(?s:.*?)\*/)*+"
_START = re.compile(
    rf'{_GAP}(strict\s+)?(di)?graph\b{_GAP}("(\\.|[^"\\])*+"|[\w.-]++)?{_GAP}\{{',
    re.IGNORECASE,
)
_ADDRESS = re.compile(r"\d+(\.\d+){3}|[\da-fA-F]*(:[\da-fA-F]*){2,7}")
_MAC = re.compile(r"[\da-fA-F]{2}(:[\da-fA-F]{2}){5}")
_ZIGBEE = re.compile(r"0x[\da-f]{16}")
_ANNOUNCED = {"HNA": "link{s} to subnets", "TT": "client{s}"}
_DRAWING = ("penwidth", "fontsize", "arrowsize", "len", "minlen", "labeldistance", "labelangle")


def detect(source: Source) -> bool:
    return bool(_START.match(source.text))


def read(source: Source, builder: Builder) -> Topology:
    graph = parse(source)
    if graph.followed:
        builder.note("read the first of several graphs")
    dump = _is_routing_dump(graph)
    links, hidden = [], set()
    for edge in graph.edges:
        if dump and (what := _ANNOUNCED.get(edge.attributes.get("label", ""))):
            builder.skip(what)
            hidden.add(edge.head)
        else:
            links.append(edge)
    hidden -= {edge.tail for edge in graph.edges} | {edge.head for edge in links}
    for name, members in graph.subgraphs.items():
        # batadv-vis draws a router as a cluster, with a double outline on its other interfaces.
        if _ADDRESS.fullmatch(primary := name.removeprefix("cluster_")) and primary in members:
            hidden.discard(primary)
            for member in members:
                if member != primary and graph.nodes[member][1].get("peripheries") == "2":
                    builder.alias(member, primary)
                    hidden.add(member)

    for node, (line, attributes) in graph.nodes.items():
        if node not in hidden:
            label = re.sub(r"\\[nlr]", " ", attributes.get("label", "")).replace("\\N", node)
            if "record" in attributes.get("shape", ""):  # its first field is the name
                label = label.split("|")[0].strip("{}")
            builder.node(node, line, label, attributes)
    for edge in graph.edges:
        if dump and edge.attributes.get("label") == "HNA" and edge.head in DEFAULT_ROUTES:
            builder.tell(edge.tail, Facts(gateway=True))
    clients = Counter(edge.tail for edge in graph.edges if edge.attributes.get("label") == "TT")
    for router, count in clients.items():
        builder.tell(router, Facts(clients=count))
    if builder.cost_names != ("weight",) and _weights_are_hints(graph):
        builder.note("took 'weight' for a layout hint (--cost weight makes it the cost)")
        for edge in links:
            edge.attributes.pop("weight", None)
    builder.expect(*_DRAWING)
    own = Field("label", broken=math.inf) if dump else None
    # batadv-vis names routers by MAC address and prints 1/TQ. olsrd prints ETX.
    batman = all(map(_MAC.fullmatch, graph.nodes.keys() - hidden))
    quality = Radio.of_inverse if batman else Radio.of_etx
    for a, b, line, attributes in links:
        directed = graph.directed and attributes.get("dir") not in ("both", "none")
        radio = quality(number(attributes.get("label")) if dump else None)
        builder.link(a, b, line, attributes, directed=directed, own=own, radio=radio)
    return builder.finish(lists_nodes=False)


def _weights_are_hints(graph: Graph) -> bool:
    """To Graphviz a weight pulls nodes together, and may be 0. Zigbee2MQTT uses it that way."""
    weights = {number(edge.attributes.get("weight")) for edge in graph.edges} - {None}
    return 0 in weights or (bool(weights) and all(map(_ZIGBEE.fullmatch, graph.nodes)))


def _is_routing_dump(graph: Graph) -> bool:
    """Only there is an edge's label its cost. In a drawing it may be any number."""
    labels = {edge.attributes.get("label", "") for edge in graph.edges}
    if not graph.directed or not labels.isdisjoint(_ANNOUNCED):
        return graph.directed
    return any(number(label) is not None for label in labels) and (
        graph.name == "topology" or all(_ADDRESS.fullmatch(node) for node in graph.nodes)
    )
