"""The papers' networks. The user supplies the real ones."""

from collections.abc import Iterable
from pathlib import Path

import networkx as nx

from cluster.errors import InputError
from cluster.topology import Topology, load_topology

MODELS = {"ba": "Barabási-Albert", "er": "Erdős-Rényi"}

FILES = {
    "Interoute": "zoo-Interoute.graphml",
    "Ion": "zoo-Ion.graphml",
    "GtsCe": "zoo-GtsCe.graphml",
    "TataNld": "zoo-TataNld.graphml",
    "Ninux": "ninux-126.edges",
    "FFGraz": "ffgraz-126.graphml",
    "Auerbach": "auerbach-123.edges",
    "Adorf": "adorf-123.edges",
}


def read(data: Path, file: str) -> Topology:
    if not (data / file).is_file():
        raise InputError(f"{data / file}: no such file; docs/papers.md lists what --data must hold")
    return load_topology(str(data / file))


def real_networks(data: Path, names: Iterable[str] = FILES) -> dict[str, Topology]:
    networks = {name: read(data, FILES[name]) for name in names}
    for name, topology in networks.items():
        if not nx.is_connected(graph_of(topology)):
            raise InputError(f"{data / FILES[name]}: the network must be connected")
    return networks


def graph_of(topology: Topology) -> "nx.Graph[str]":
    """Without the costs."""
    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(topology.nodes)
    graph.add_edges_from(topology.links())
    return graph
