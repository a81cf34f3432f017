"""XML, parsed with expat itself: it gives line numbers and lets us refuse entities."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from cluster.topology.source import MAX_DEPTH, TOO_DEEP, Source

_START = re.compile(r"\s*<")


@dataclass(slots=True)
class Element:
    tag: str
    """Without its namespace."""
    attributes: dict[str, str]
    line: int
    text: list[str] = field(default_factory=list)
    data: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)

    def find(self, tag: str) -> Iterator["Element"]:
        """Yield the elements of that name at any depth below, in the file's order."""
        for child in self.children:
            if child.tag == tag:
                yield child
            yield from child.find(tag)


def has_element(source: Source, tag: str) -> bool:
    return bool(_START.match(source.text) and re.search(rf"<(\w+:)?{tag}[\s>/]", source.text))


class Parser:
    """Builds a tree. A subclass that overrides `closed` takes the elements one by one instead."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.open = [Element("", {}, 0)]
        self._expat = expat.ParserCreate()
        # expat refuses blank lines before the XML declaration.
        self._text = source.text.lstrip()
        self._skipped_lines = source.text.count("\n", 0, len(source.text) - len(self._text))

    def parse(self) -> Element:
        self._expat.StartElementHandler = self.start
        self._expat.EndElementHandler = lambda _: self.closed(self.open.pop(), self.open[-1])
        self._expat.CharacterDataHandler = lambda text: self.open[-1].text.append(text)
        self._expat.EntityDeclHandler = self._refuse_entity
        self._expat.SkippedEntityHandler = self._refuse_entity
        self._expat.buffer_text = True
        try:
            self._expat.Parse(self._text, True)
        except expat.ExpatError as error:
            cause = f"not valid XML: {expat.ErrorString(error.code)}"
            raise self.source.error(cause, error.lineno + self._skipped_lines) from None
        return self.open[0]

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) > MAX_DEPTH:
            raise self.source.error(TOO_DEEP, self._line)
        self.open.append(Element(name.rpartition(":")[2], attributes, self._line))

    def closed(self, element: Element, parent: Element) -> None:
        parent.children.append(element)
        if text := "".join(element.text).strip():
            parent.data[element.tag] = text

    @property
    def _line(self) -> int:
        return self._expat.CurrentLineNumber + self._skipped_lines

    def _refuse_entity(self, name: str, *_: object) -> None:
        cause = f"XML entities are not expanded; write out the text of {name[:40]!r}"
        raise self.source.error(cause, self._line)
