"""GraphML, taken element by element, since a large file's tree would fill the memory."""

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers.xmltree import Element, Parser, has_element
from cluster.topology.source import Source

NAME = "graphml"


def detect(source: Source) -> bool:
    return has_element(source, "graphml")


def read(source: Source, builder: Builder) -> Topology:
    parser = _Parser(source, builder)
    parser.parse()
    if parser.graphs > 1:
        builder.note(f"read the first of {parser.graphs} graphs")
    return builder.finish(lists_nodes=True)


class _Parser(Parser):
    def __init__(self, source: Source, builder: Builder) -> None:
        super().__init__(source)
        self.builder = builder
        self.names: dict[str, str] = {}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.graphs = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        super().start(name, attributes)
        self.graphs += self.open[-1].tag == "graph" and self.open[-2].tag == "graphml"

    def closed(self, element: Element, parent: Element) -> None:
        attribute = element.attributes.get
        if element.tag == "key":
            name = attribute("attr.name") or attribute("id", "")
            self.names[attribute("id", "")] = name
            for kind, defaults in self.defaults.items():
                if "default" in element.data and attribute("for", "all") in (kind, "all"):
                    defaults[name] = element.data["default"]
        elif element.tag in ("data", "default"):
            key = attribute("key", element.tag)
            parent.data[self.names.get(key, key)] = "".join(element.text).strip()
        elif element.tag in ("NodeLabel", "EdgeLabel", "Label.Text"):  # yEd's drawing data
            owner = next((e for e in reversed(self.open) if e.tag in ("node", "edge")), None)
            if owner and (text := "".join(element.text).strip()):
                owner.data.setdefault("label", text)
        elif parent.tag == "graph" and self.graphs <= 1:
            self.add(element, parent)

    def add(self, element: Element, graph: Element) -> None:
        attribute = element.attributes.get
        data = self.defaults.get(element.tag, {}) | element.data
        if element.tag == "node" and attribute("yfiles.foldertype"):
            self.builder.skip("group frame{s}")
        elif element.tag == "node":
            data = {name.casefold(): value for name, value in data.items()}
            label = data.get("label") or data.get("name")
            self.builder.node(attribute("id"), element.line, label, data)
        elif element.tag == "edge":
            default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
            directed = attribute("directed", default) in ("true", "1")
            ends = attribute("source"), attribute("target")
            self.builder.link(*ends, element.line, data, directed=directed)
        elif element.tag == "hyperedge":
            raise self.source.error("a hyperedge is not a link; list its pairs", element.line)
