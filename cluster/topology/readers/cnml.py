"""CNML, in which guifi.net publishes a zone. A node is a site, with all its devices."""

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers.xmltree import Parser, has_element
from cluster.topology.source import Source

NAME = "cnml"


def detect(source: Source) -> bool:
    return has_element(source, "cnml")


def read(source: Source, builder: Builder) -> Topology:
    nodes = list(Parser(source).parse().find("node"))
    for node in nodes:
        builder.node(
            node.attributes.get("id"), node.line, node.attributes.get("title"), node.attributes
        )
    seen = set()
    for node in nodes:
        for link in node.find("link"):
            given = link.attributes
            a, b = node.attributes["id"], given.get("linked_node_id")
            key = given.get("id"), frozenset((a, b))
            if a != b and key not in seen:  # both ends list it, and cables within a site are links
                seen.add(key)
                fields = {"type": given.get("link_type"), "status": given.get("link_status")}
                builder.link(a, b, link.line, fields)
    return builder.finish(lists_nodes=True)
