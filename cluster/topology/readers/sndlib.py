"""SNDlib's XML. Its demands and capacity modules are not read."""

from cluster.topology.builder import Builder
from cluster.topology.facts import Facts, position
from cluster.topology.model import Topology
from cluster.topology.readers.xmltree import Parser, has_element
from cluster.topology.source import Source

NAME = "sndlib"


def detect(source: Source) -> bool:
    return has_element(source, "networkStructure")


def read(source: Source, builder: Builder) -> Topology:
    for network in Parser(source).parse().find("networkStructure"):
        for nodes in network.find("nodes"):
            on_earth = nodes.attributes.get("coordinatesType") == "geographical"
            for node in nodes.find("node"):
                name = builder.node(node.attributes.get("id"), node.line)
                for place in node.find("coordinates") if on_earth else ():
                    builder.tell(
                        name, Facts(position=position(place.data.get("y"), place.data.get("x")))
                    )
        for link in network.find("link"):
            a, b = link.data.pop("source", None), link.data.pop("target", None)
            builder.link(a, b, link.line, link.data)
    return builder.finish(lists_nodes=True)
