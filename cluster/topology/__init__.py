"""Networks from files and generators, as one normalised graph type."""

from cluster.topology.load import load_topologies, load_topology
from cluster.topology.model import Topology

__all__ = ["Topology", "load_topologies", "load_topology"]
