"""The DOT language. pydot's parser has no limit on nesting and gives statements no line."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from cluster.errors import InputError
from cluster.topology.source import MAX_DEPTH, TOO_DEEP, Source

MAX_EDGES = 1_000_000
"""`{a b} -- {c d}` multiplies, so a short file could ask for billions."""

_TOKEN = re.compile(
    r"""(?P<gap>\s+|//.*|\#.*|/\*(?s:.*?)\*/)
    |"(?P<quoted>(?s:[^"\\]++|\\.)*+)"
    |(?P<word>(?:-(?=[\d.]))?(?:[\w.]|[^\x00-\x7f\s])++)
    |(?P<mark>--|->|[{}\[\]=;,:+<])""",
    re.VERBOSE,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}

Attributes = dict[str, str]


class _Token(NamedTuple):
    kind: str
    """`id`, `end`, or the keyword or mark itself."""
    text: str
    line: int


class Edge(NamedTuple):
    tail: str
    head: str
    line: int
    attributes: Attributes


@dataclass
class Graph:
    name: str = ""
    directed: bool = False
    nodes: dict[str, tuple[int, Attributes]] = field(default_factory=dict)
    """The line of each node's first mention, and its attributes."""
    edges: list[Edge] = field(default_factory=list)
    subgraphs: dict[str, dict[str, None]] = field(default_factory=dict)
    """The nodes of each named subgraph, in order."""
    followed: bool = False
    """Whether another graph comes after it."""


def parse(source: Source) -> Graph:
    """Return the first graph."""
    return _Parser(source).parse()


def _tokens(source: Source) -> Iterator[_Token]:
    text, position, line = source.text, 0, 1
    while position < len(text):
        if not (match := _TOKEN.match(text, position)):
            rest = text[position : position + 20].partition("\n")[0]
            unclosed = rest.startswith(('"', "/*"))
            cause = "is never closed" if unclosed else "is not DOT; put the name in quotes"
            raise source.error(f"{rest!r} {cause}", line)
        end = match.end()
        if match["quoted"] is not None:
            yield _Token("id", match["quoted"].replace("\\\n", "").replace('\\"', '"'), line)
        elif word := match["word"]:
            yield _Token(word.lower() if word.lower() in _KEYWORDS else "id", word, line)
        elif match[0] == "<":
            end = _end_of_html(source, position)
            plain = re.sub(r"<[^<>]*>", " ", text[position + 1 : end - 1])
            yield _Token("id", re.sub(r"&#?\w{1,10};", lambda m: html.unescape(m[0]), plain), line)
        elif mark := match["mark"]:
            yield _Token(mark, mark, line)
        line += text.count("\n", position, end)
        position = end
    while True:
        yield _Token("end", "", line)


def _end_of_html(source: Source, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(source.text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise source.error_at("a '<' is never closed", start)


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.tokens = _tokens(source)
        self.next = next(self.tokens)
        self.graph = Graph()

    def take(self, *kinds: str) -> _Token | None:
        if self.next.kind not in kinds:
            return None
        token, self.next = self.next, next(self.tokens)
        return token

    def unexpected(self, wanted: str) -> InputError:
        found = "the end of the file" if self.next.kind == "end" else repr(self.next.text[:40])
        return self.source.error(f"not valid DOT: expected {wanted}, not {found}", self.next.line)

    def name(self) -> str:
        parts = []
        while token := self.take("id"):
            parts.append(token.text)
            if not self.take("+"):
                return "".join(parts)
        raise self.unexpected("a name")

    def parse(self) -> Graph:
        self.take("strict")
        if not (kind := self.take("graph", "digraph")):
            raise self.unexpected("'graph' or 'digraph'")
        self.graph.directed = kind.kind == "digraph"
        if self.next.kind == "id":
            self.graph.name = self.name()
        self.block({"node": {}, "edge": {}}, 1)
        self.take(";")
        self.graph.followed = self.next.kind in ("strict", "graph", "digraph")
        if not self.graph.followed and self.next.kind != "end":
            raise self.unexpected("the end of the file")
        return self.graph

    def block(self, inherited: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read `{ statements }` and return the nodes that they mention."""
        if depth > MAX_DEPTH:
            raise self.source.error(TOO_DEEP, self.next.line)
        if not self.take("{"):
            raise self.unexpected("'{'")
        defaults = dict(inherited)
        members: dict[str, None] = {}
        while not self.take("}"):
            if self.next.kind == "end":
                raise self.unexpected("'}'")
            if kind := self.take("node", "edge", "graph"):
                defaults[kind.kind] = defaults.get(kind.kind, {}) | self.attributes()
            elif not self.take(";"):
                members |= self.statement(defaults, depth)
        return members

    def statement(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        line, is_node = self.next.line, self.next.kind == "id"
        chain = [self.operand(defaults, depth)]
        while self.take("--", "->"):
            chain.append(self.operand(defaults, depth))
        attributes = self.attributes()
        if is_node and len(chain) == 1:
            for node in chain[0]:
                self.graph.nodes[node][1].update(attributes)
        attributes = defaults["edge"] | attributes
        for tails, heads in pairwise(chain):
            if len(self.graph.edges) + len(tails) * len(heads) > MAX_EDGES:
                raise self.source.error(f"above the limit of {MAX_EDGES:,} edges", line)
            self.graph.edges += (Edge(a, b, line, attributes) for a in tails for b in heads)
        return {node: None for nodes in chain for node in nodes}

    def operand(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read a subgraph, or nodes with commas between them. `name = value` yields no node."""
        if self.take("subgraph") or self.next.kind == "{":
            if self.next.kind != "id":
                return self.block(defaults, depth + 1)
            members = self.graph.subgraphs.setdefault(self.name(), {})
            if self.next.kind == "{":
                members |= self.block(defaults, depth + 1)
            return members
        nodes: dict[str, None] = {}
        while not nodes or self.take(","):
            line, node = self.next.line, self.name()
            if self.take("="):
                self.name()
                self.take(",")
                break
            while self.take(":"):  # a port
                self.name()
            self.graph.nodes.setdefault(node, (line, dict(defaults["node"])))
            nodes[node] = None
        return nodes

    def attributes(self) -> Attributes:
        found = {}
        while self.take("["):
            while not self.take("]"):
                key = self.name().casefold()
                found[key] = self.name() if self.take("=") else "true"
                self.take(",", ";")
        return found
