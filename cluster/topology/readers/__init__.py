"""File formats. A new one is a module that satisfies `Reader`, and an entry in `READERS`."""

import re
from collections.abc import Sequence
from typing import Protocol

from cluster.errors import InputError
from cluster.topology.builder import Builder
from cluster.topology.merge import Part, merge
from cluster.topology.model import Topology
from cluster.topology.readers import (
    babeld,
    batman,
    bird,
    bmx6,
    caida,
    cnml,
    containerlab,
    cytoscape,
    dot,
    edgelist,
    geojson,
    gexf,
    gml,
    graphml,
    jsoninfo,
    libremesh,
    matrixmarket,
    meshviewer,
    netjson,
    nodelink,
    sndlib,
    txtinfo,
    xlsx,
)
from cluster.topology.source import Source


class Reader(Protocol):
    NAME: str

    def detect(self, source: Source) -> bool:
        """Tell from the content alone whether it is in this format."""

    def read(self, source: Source, builder: Builder) -> Topology:
        """Hand every node and link to the builder, and finish it."""


READERS: tuple[Reader, ...] = (
    xlsx,
    graphml,
    gexf,
    cnml,
    sndlib,
    batman,
    netjson,
    jsoninfo,
    meshviewer,
    geojson,
    cytoscape,
    nodelink,
    bmx6,
    libremesh,
    gml,
    dot,
    matrixmarket,
    babeld,
    bird,
    txtinfo,
    containerlab,
    caida,
    edgelist,
)
"""Asked in order. batman-adv's JSON lines are no JSON document, so they precede what parses one.
Almost any text passes for an edge list, so that comes last."""

_SYNONYMS = {"csv": "edgelist", "tsv": "edgelist", "edges": "edgelist", "meshnetlab": "nodelink"}
_SYNONYMS |= {"hopglass": "meshviewer", "mtx": "matrixmarket"}
_KNOWN = ", ".join(sorted(reader.NAME for reader in READERS))
_UNKNOWN = f"not in a known format ({_KNOWN}); --input-format NAME insists on one"

_HTTP_HEAD = re.compile(r"\s*+HTTP/1\.[01] \d{3}.*+\n(.++\n)*+\n")
_JSON_COMMENTS = re.compile(r'(\s*+(//|#).*+\n)++(?=\s*+(\[\s*+)?\{\s*+")')
_OPENING_FENCE = re.compile(r"\s*+(```++|~~~++)[\w -]*+\n")


def read(source: Source, cost: str | None = None, format: str | None = None) -> Topology:
    return _read(_choose(source, format), Builder(source, cost))


def read_several(
    sources: Sequence[Source], cost: str | None = None, format: str | None = None
) -> Topology:
    parts: list[Part] = []
    dumps = []
    for source in sources:
        if (reader := _choose(source, format)).NAME == babeld.NAME:
            dumps.append(source)  # they name each other's nodes, so they are read together
        else:
            builder = Builder(source, cost, partial=True)
            parts.append((_read(reader, builder), builder))
    if dumps:
        builder = Builder(dumps[0], cost, partial=True)
        parts.append((babeld.read_all(dumps, builder), builder))
        parts[-1][0].name = babeld.NAME
        builder.source = Source("babeld's dumps", "")
    return merge(parts)


def _choose(source: Source, format: str | None) -> Reader:
    _unwrap(source)
    if format is not None:
        named = _named(source, format)
        return named if source.sheets is None else xlsx
    reader = next((reader for reader in READERS if reader.detect(source)), None)
    if reader is None:
        raise source.error(_UNKNOWN)
    return reader


def _read(reader: Reader, builder: Builder) -> Topology:
    try:
        return reader.read(builder.source, builder)
    except edgelist.ShapeError as error:
        if builder.empty:
            raise InputError(f"{error}. If it is no edge list, it is {_UNKNOWN}") from None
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
