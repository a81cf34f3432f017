"""Ways to choose the next node to remove from the giant component, and what is then left."""

from collections.abc import Callable
from random import Random

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from benchmarks.papers.networks import graph_of
from cluster.model.faults import FailLink, FailNode
from cluster.sim import Simulation
from cluster.topology import Topology
from meshnode.protocol import Settings
from meshnode.protocol.metrics.dance import SCORES

FRAGMENTED = 0.2

LIVE_WAIT = 0.25
"""Seconds from one removal to the next: a change takes three passes to travel two hops."""

Choice = Callable[["nx.Graph[str]", list[str]], str]
"""Given what is left and the sorted nodes of its giant component, name one to remove."""


def fragment(topology: Topology, choose: Choice) -> list[int]:
    """Return the size of the giant component after 0, 1, 2... removals, until it is a fifth."""
    graph, sizes = graph_of(topology), []
    while True:
        giant = sorted(max(nx.connected_components(graph), key=len, default=()))
        sizes.append(len(giant))
        if len(giant) <= FRAGMENTED * sizes[0]:
            return sizes
        graph.remove_node(choose(graph, giant))


def at_random(rng: Random) -> Choice:
    return lambda _, giant: rng.choice(giant)


def by_score() -> Choice:
    """The core's own score function, on two-hop neighbourhoods read from the graph."""
    scores: dict[str, int] = {}

    def choose(graph: "nx.Graph[str]", giant: list[str]) -> str:
        adjacent = {node: list(near) for node, near in graph.adjacency()}
        for node in giant:
            if node not in scores:
                ball = (far for near in (node, *adjacent[node]) for far in adjacent[near])
                scores[node] = SCORES["volume"]({far: len(adjacent[far]) for far in ball})
        best = max(giant, key=lambda node: (scores[node], node))
        for node in nx.single_source_shortest_path_length(graph, best, cutoff=3):
            del scores[node]
        return best

    return choose


def by_live_nodes(topology: Topology, seed: int) -> Choice:
    """The scores that simulated nodes hold. Each removal switches a node off, carriers and all."""
    simulation = Simulation(topology, lambda node: Settings(node, "local"), seed=seed)
    simulation.run(1)

    def choose(graph: "nx.Graph[str]", giant: list[str]) -> str:
        simulation.run(LIVE_WAIT)
        nodes = simulation.nodes()
        best = max(giant, key=lambda node: (nodes[node].scores().dance, node))
        simulation.apply(FailNode(best))
        for neighbour in graph[best]:
            simulation.apply(FailLink(best, neighbour, "down"))
        return best

    return choose


def return_time_deviations(adjacency: NDArray[np.float64]) -> NDArray[np.float64]:
    """Second-order centrality (Kermarrec et al.) of a connected graph: the lower, the more central.

    It is the standard deviation of the time that a Metropolis-Hastings walk, which visits all
    nodes equally often, takes to return. With Z the pseudo-inverse of I − P, the variance at node
    j is 2n²·Z[j, j] − n² + n.
    """
    n, degrees = len(adjacency), adjacency.sum(axis=1)
    moves = adjacency / np.maximum(np.maximum.outer(degrees, degrees), 1)
    z = np.linalg.inv(np.diag(moves.sum(axis=1)) - moves + 1 / n).diagonal() - 1 / n
    deviations: NDArray[np.float64] = np.sqrt(np.maximum(2 * n * n * z - n * n + n, 0))
    return deviations


def by_second_order(every: int) -> Choice:
    """The ranking is computed again after this many removals."""
    ranking: list[str] = []

    def choose(graph: "nx.Graph[str]", giant: list[str]) -> str:
        members = set(giant)
        ranking[:] = [node for node in ranking if node in members]
        if not ranking:
            deviations = return_time_deviations(nx.to_numpy_array(graph, giant))
            ranking.extend(giant[place] for place in np.argsort(deviations)[:every])
        return ranking.pop(0)

    return choose
