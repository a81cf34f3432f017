"""GML. networkx's reader refuses real files with repeated links or labels, and names no line."""

import html
import re
from dataclasses import dataclass, field

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import MAX_DEPTH, TOO_DEEP, Source

NAME = "gml"

_START = re.compile(
    r'(\s++|#.*+|(?!graph\b)\w++[ \t]++("[^"]*+"|[\d.]++)){0,999}+graph\s*\[', re.IGNORECASE
)
_TOKEN = re.compile(r'\n|#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,10};")


@dataclass(slots=True)
class _List:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)
    lists: list["_List"] = field(default_factory=list)


def detect(source: Source) -> bool:
    return bool(_START.match(source.text))


def read(source: Source, builder: Builder) -> Topology:
    graphs = [entry for entry in _parse(source).lists if entry.key == "graph"]
    if not graphs:
        raise source.error("it holds no 'graph [ ... ]'")
    if len(graphs) > 1:
        builder.note(f"read the first of {len(graphs)} graphs")
    directed = graphs[0].values.get("directed") == "1"
    for entry in graphs[0].lists:
        values = entry.values
        if entry.key == "node" and values.get("isgroup") == "1":  # yEd
            builder.skip("group frame{s}")
        elif entry.key == "node":
            label = values.get("label") or values.get("name")
            builder.node(values.get("id", label), entry.line, label, values)
        elif entry.key == "edge":
            a, b = values.pop("source", None), values.pop("target", None)
            builder.link(a, b, entry.line, values, directed=directed)
    return builder.finish(lists_nodes=True)


def _parse(source: Source) -> _List:
    stack = [_List("", 1)]
    key, line = None, 1
    for match in _TOKEN.finditer(source.text):
        token = match[0]
        if token == "\n" or token[0] == "#":
            pass
        elif token == '"':
            raise source.error("a quote is never closed", line)
        elif key is None:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif token[0].isalpha() or token[0] == "_":
                key = token.casefold()
            else:
                raise source.error(f"expected a key, not {token[:40]!r}", line)
        elif token == "]":
            raise source.error(f"{key[:40]!r} has no value", line)
        elif token == "[":
            if len(stack) > MAX_DEPTH:
                raise source.error(TOO_DEEP, line)
            stack[-1].lists.append(entry := _List(key, line))
            stack.append(entry)
            key = None
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            stack[-1].values.setdefault(key, value)
            key = None
        line += token.count("\n")
    if len(stack) > 1:
        raise source.error(f"the '[' of {stack[-1].key[:40]!r} is never closed", stack[-1].line)
    return stack[0]
