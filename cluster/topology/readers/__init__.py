"""File formats. A new one is a module that satisfies `Reader`, and an entry in `READERS`."""

from typing import Protocol

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers import edgelist, graphml, netjson
from cluster.topology.source import Source


class Reader(Protocol):
    NAME: str

    def detect(self, source: Source) -> bool:
        """Tell from the content alone whether it is in this format."""

    def read(self, source: Source, builder: Builder) -> Topology:
        """Hand every node and link to the builder, and finish it."""


READERS: tuple[Reader, ...] = (graphml, netjson, edgelist)
"""Asked in order. Almost any text passes for an edge list, so that comes last."""


def read(source: Source, cost: str | None = None) -> Topology:
    for reader in READERS:
        if reader.detect(source):
            return reader.read(source, Builder(source, cost))
    names = ", ".join(reader.NAME for reader in READERS)
    raise source.error(f"not in a known format ({names})")
