import random

import networkx as nx

from cluster.topology.model import Topology
from meshnode.cost import UNIT


def topology_of(graph, rng=None, costs=(1,)):
    """With `rng`, each direction of each link draws its own cost."""
    topology = Topology()
    for node in graph:
        topology.add_node(str(node))
    for a, b in graph.edges:
        there, back = (rng.choice(costs) if rng else 1 for _ in range(2))
        topology.add_link(str(a), str(b), there * UNIT, back * UNIT)
    return topology


def random_graph(seed, most=12):
    """Return anything from a forest through several blocks to a dense mesh."""
    rng = random.Random(seed)
    count = rng.randint(1, most)
    if seed % 3 == 0:
        graph = nx.gnm_random_graph(count, rng.randint(0, 3 * count), seed)
    else:
        graph = nx.empty_graph(count)
        graph.add_edges_from((n, rng.randrange(max(n - 4, 0), n)) for n in range(1, count))
        for _ in range(rng.randint(0, count) if count > 1 else 0):
            graph.add_edge(*rng.sample(range(count), 2))
    return nx.relabel_nodes(graph, dict(enumerate(map(str, rng.sample(range(count), count)))))
