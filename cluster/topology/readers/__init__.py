"""File formats. A new one is a module that satisfies `Reader`, and an entry in `READERS`."""

import re
from typing import Protocol

from cluster.errors import InputError
from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers import (
    batman,
    caida,
    containerlab,
    dot,
    edgelist,
    gml,
    graphml,
    jsoninfo,
    meshviewer,
    netjson,
    nodelink,
    txtinfo,
)
from cluster.topology.source import Source


class Reader(Protocol):
    NAME: str

    def detect(self, source: Source) -> bool:
        """Tell from the content alone whether it is in this format."""

    def read(self, source: Source, builder: Builder) -> Topology:
        """Hand every node and link to the builder, and finish it."""


READERS: tuple[Reader, ...] = (
    graphml,
    batman,
    netjson,
    jsoninfo,
    meshviewer,
    nodelink,
    gml,
    dot,
    txtinfo,
    containerlab,
    caida,
    edgelist,
)
"""Asked in order. batman-adv's JSON lines are no JSON document, so they precede what parses one.
Almost any text passes for an edge list, so that comes last."""

_SYNONYMS = {"csv": "edgelist", "tsv": "edgelist", "edges": "edgelist", "meshnetlab": "nodelink"}
_KNOWN = ", ".join(sorted(reader.NAME for reader in READERS))

_HTTP_HEAD = re.compile(r"\s*+HTTP/1\.[01] \d{3}.*+\n(.++\n)*+\n")
_JSON_COMMENTS = re.compile(r'(\s*+(//|#).*+\n)++(?=\s*+\{\s*+")')
_OPENING_FENCE = re.compile(r"\s*+(```++|~~~++)[\w -]*+\n")


def read(source: Source, cost: str | None = None, format: str | None = None) -> Topology:
    _unwrap(source)
    builder = Builder(source, cost)
    if format is not None:
        return _named(source, format).read(source, builder)
    reader = next((reader for reader in READERS if reader.detect(source)), None)
    if reader is None:
        raise source.error(f"not in a known format ({_KNOWN})")
    try:
        return reader.read(source, builder)
    except edgelist.ShapeError as error:
        if builder.empty:
            hint = f"If it is no edge list, it is not in a known format ({_KNOWN})"
            raise InputError(f"{error}. {hint}") from None
        raise


def _named(source: Source, format: str) -> Reader:
    name = re.sub(r"[-_ ]", "", format.lower())
    for reader in READERS:
        if _SYNONYMS.get(name, name) == reader.NAME:
            return reader
    raise source.error(f"there is no format {format!r}; choose from: {_KNOWN}")


def _unwrap(source: Source) -> None:
    """Blank a Markdown fence around it all, the HTTP header netcat leaves, comments above JSON."""
    for wrapper in (_OPENING_FENCE, _HTTP_HEAD, _JSON_COMMENTS):
        if head := wrapper.match(source.text):
            rest = source.text[head.end() :]
            if wrapper is _OPENING_FENCE:
                rest = rest.rstrip().removesuffix(head[1])
            source.text = "\n" * head[0].count("\n") + rest  # lines keep their numbers
