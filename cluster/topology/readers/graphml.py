"""GraphML, parsed with expat itself: it gives line numbers and lets us refuse entities."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import MAX_DEPTH, TOO_DEEP, Source

NAME = "graphml"

_START = re.compile(r"\s*<")
_ROOT = re.compile(r"<(\w+:)?graphml[\s>/]")


@dataclass(slots=True)
class _Element:
    """An element that is still open."""

    tag: str
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)


def detect(source: Source) -> bool:
    return bool(_START.match(source.text) and _ROOT.search(source.text))


def read(source: Source, builder: Builder) -> Topology:
    _Parser(source, builder).parse()
    return builder.finish(lists_nodes=True)


class _Parser:
    def __init__(self, source: Source, builder: Builder) -> None:
        self.source = source
        self.builder = builder
        self.expat = expat.ParserCreate()
        self.open = [_Element("", {}, 0)]
        self.names: dict[str, str] = {}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.graphs = 0
        # expat refuses blank lines before the XML declaration.
        self.text = source.text.lstrip()
        self.skipped_lines = source.text.count("\n", 0, len(source.text) - len(self.text))

    @property
    def line(self) -> int:
        return self.expat.CurrentLineNumber + self.skipped_lines

    def parse(self) -> None:
        self.expat.StartElementHandler = self.start
        self.expat.EndElementHandler = self.end
        self.expat.CharacterDataHandler = lambda text: self.open[-1].text.append(text)
        self.expat.EntityDeclHandler = self.refuse_entity
        self.expat.SkippedEntityHandler = self.refuse_entity
        self.expat.buffer_text = True
        try:
            self.expat.Parse(self.text, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self.source.error(cause, error.lineno + self.skipped_lines) from None
        if self.graphs > 1:
            self.builder.note(f"read the first of {self.graphs} graphs")

    def refuse_entity(self, name: str, *_: object) -> None:
        cause = f"XML entities are not expanded; write out the text of {name[:40]!r}"
        raise self.source.error(cause, self.line)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) > MAX_DEPTH:
            raise self.source.error(TOO_DEEP, self.line)
        tag = name.rpartition(":")[2]
        self.graphs += tag == "graph" and self.open[-1].tag == "graphml"
        self.open.append(_Element(tag, attributes, self.line))

    def end(self, _name: str) -> None:
        element = self.open.pop()
        parent, attribute = self.open[-1], element.attributes.get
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

    def add(self, element: _Element, graph: _Element) -> None:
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
