"""GEXF, the format of Gephi."""

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers.xmltree import Element, Parser, has_element
from cluster.topology.source import Source

NAME = "gexf"


def detect(source: Source) -> bool:
    return has_element(source, "gexf")


def read(source: Source, builder: Builder) -> Topology:
    graph = next(Parser(source).parse().find("graph"), None)
    if graph is None:
        raise source.error("it holds no <graph>")
    declared = _declared(graph, "node")
    for node in graph.find("node"):
        values = _values(node, declared)
        builder.node(node.attributes.get("id"), node.line, node.attributes.get("label"), values)
    declared = _declared(graph, "edge")
    for edge in graph.find("edge"):
        own = dict(edge.attributes)
        a, b = own.pop("source", None), own.pop("target", None)
        directed = own.pop("type", graph.attributes.get("defaultedgetype")) == "directed"
        builder.link(a, b, edge.line, own | _values(edge, declared), directed=directed)
    return builder.finish(lists_nodes=True, costs_optional=True)


def _declared(graph: Element, owner: str) -> dict[str, Element]:
    return {
        attribute.attributes.get("id", ""): attribute
        for group in graph.children
        if group.tag == "attributes" and group.attributes.get("class") == owner
        for attribute in group.children
    }


def _values(element: Element, declared: dict[str, Element]) -> dict[str, str]:
    values = {key: each.data["default"] for key, each in declared.items() if "default" in each.data}
    for group in element.children:
        for value in group.children if group.tag == "attvalues" else ():
            given = value.attributes
            values[given.get("for", given.get("id", ""))] = given.get("value", "")
    return {
        declared[key].attributes.get("title", key) if key in declared else key: value
        for key, value in values.items()
    }
