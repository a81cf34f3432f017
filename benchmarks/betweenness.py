"""Time exact betweenness beside networkx and igraph, and exit 1 if a target is missed.

    python benchmarks/betweenness.py [--topologies DIRECTORY]

Each library starts from its own graph, built beforehand, and gets weights only if costs differ.
A figure is the least CPU time of several rounds, taken in turn. The values must agree.
On the real meshes ours also computes the load of every node, which the libraries do not.
"""

import argparse
import math
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import igraph
import networkx as nx

from cluster.reference.puzis import by_blocks
from cluster.topology import Topology, load_topology
from meshnode.cost import UNIT

REAL = (
    *("ninux-126.edges", "ffgraz-126.graphml", "ffwien-235.graphml"),
    *("meshviewer-leipzig.json", "meshviewer-bremen.json"),
)
ONE_BLOCK = {
    "ring of 5": nx.cycle_graph(5),
    "ring of 16": nx.cycle_graph(16),
    "ring of 33": nx.cycle_graph(33),
    "ring of 50": nx.cycle_graph(50),
    "ring of 400": nx.cycle_graph(400),
    "grid 4x4": nx.grid_2d_graph(4, 4),
    "grid 20x20": nx.grid_2d_graph(20, 20),
    "complete 10": nx.complete_graph(10),
    "complete 60": nx.complete_graph(60),
    "4-regular 300": nx.random_regular_graph(4, 300, seed=1),
}
ROUNDS = 5
SLOW_SECONDS = 1.0
"""A call that takes longer is timed once."""
ROUND_SECONDS = 0.02


def with_costs(graph: nx.Graph, draw: Callable[[], int]) -> Topology:
    topology = Topology()
    for a, b in graph.edges:
        topology.add_link(str(a), str(b), draw())
    return topology


def cases(directory: Path) -> Iterator[tuple[str, Topology, int, bool]]:
    """Yield a name, a network, the speed-up over networkx to reach, and whether to beat igraph."""
    rng = random.Random(1)

    def etx() -> int:
        return rng.randint(UNIT, 4 * UNIT)

    for name in REAL:
        yield name, load_topology(str(directory / name)), 5, True
    for seed in range(3):
        community = load_topology("community:1000", seed=seed)
        yield f"community:1000, seed {seed}", community, 100, True
    yield "community:1000, costs", with_costs(nx.Graph(community.links()), etx), 100, True
    for name, graph in ONE_BLOCK.items():
        yield name, with_costs(graph, lambda: UNIT), 1, False
        yield f"{name}, costs", with_costs(graph, etx), 1, False


def contenders(topology: Topology, with_load: bool) -> list[Callable[[], list[float]]]:
    costs, nodes = topology.costs, topology.nodes
    directed = any(costs[a][b] != costs[b][a] for a, b in topology.links())
    weight = "cost" if len({c for near in costs.values() for c in near.values()}) > 1 else None
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from((a, b, {"cost": c}) for a in costs for b, c in costs[a].items())
    compiled = igraph.Graph.from_networkx(graph)
    traffic = dict.fromkeys(costs, 1.0) if with_load else None
    scale = 0.5 if directed else 1

    def ours() -> list[float]:
        values = by_blocks(costs, traffic).betweenness
        return [values[node] for node in nodes]

    def with_networkx() -> list[float]:
        values = nx.betweenness_centrality(graph, normalized=False, weight=weight)
        return [values[node] * scale for node in nodes]

    def with_igraph() -> list[float]:
        return [value * scale for value in compiled.betweenness(weights=weight)]

    return [ours, with_networkx, with_igraph]


def measure(runs: list[Callable[[], list[float]]]) -> list[float]:
    best = [math.inf] * len(runs)
    results: dict[int, list[float]] = {}
    for _ in range(ROUNDS):
        for place, run in enumerate(runs):
            if place in results and best[place] > SLOW_SECONDS:
                continue
            calls, start = 0, time.process_time()
            while (spent := time.process_time() - start) < ROUND_SECONDS:
                results[place], calls = run(), calls + 1
            best[place] = min(best[place], spent / calls)
    for values in results.values():
        if math.dist(results[0], values) > 1e-9 * max(math.hypot(*values), 1):
            sys.exit("the libraries disagree")
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    default = Path(__file__).resolve().parents[2] / "shared/topologies"
    parser.add_argument("--topologies", type=Path, default=default, help=f"holds {', '.join(REAL)}")
    directory = parser.parse_args().topologies
    if absent := [name for name in REAL if not (directory / name).is_file()]:
        parser.error(f"{directory} lacks {', '.join(absent)}")

    print(f"networkx {nx.__version__}, igraph {igraph.__version__}; CPU milliseconds\n")
    print("| Network | Nodes | Ours | networkx | igraph | × networkx | × igraph | Target |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    missed = False
    for name, topology, factor, beat_igraph in cases(directory):
        ours, python, compiled = measure(contenders(topology, name in REAL))
        met = python / ours >= factor and (ours < compiled or not beat_igraph)
        missed |= not met
        print(
            f"| {name} | {len(topology.costs)} | {ours * 1e3:.2f} | {python * 1e3:.2f} "
            f"| {compiled * 1e3:.2f} | {python / ours:.1f} | {compiled / ours:.2f} "
            f"| {factor}×{', ahead of igraph' * beat_igraph}: {'met' if met else 'MISSED'} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
