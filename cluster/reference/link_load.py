"""The `load` of every link, block by block as in `puzis`, with one unit between all nodes."""

import numpy as np

from cluster.reference.blocks import block_trees
from cluster.reference.inside import Problem
from cluster.reference.inside_arrays import BATCH, _Links, _Paths
from cluster.reference.puzis import Costs, _links_into


def link_loads(costs: Costs) -> dict[tuple[str, str], float]:
    """Return both directions added and halved, by link with the lesser id first."""
    loads: dict[tuple[str, str], float] = {}
    for tree in block_trees(costs):
        size, block_size = tree.sizes()
        for (head, members), below in zip(tree.blocks, block_size, strict=True):
            above = len(tree.nodes) - below
            nodes = sorted([head, *members])
            if len(members) == 1:
                loads[nodes[0], nodes[1]] = float(below * above)
                continue
            index = {node: number for number, node in enumerate(nodes)}
            into = [_links_into(node, costs, index) for node in nodes]
            weights = [above if node == head else size[node] for node in nodes]
            for (a, b), amount in _inside(Problem(into, weights, None)).items():
                link = nodes[min(a, b)], nodes[max(a, b)]
                loads[link] = loads.get(link, 0.0) + amount / 2
    return loads


def _inside(problem: Problem) -> dict[tuple[int, int], float]:
    """Return what each node of a block sends to each neighbour there."""
    links, count = _Links(problem), len(problem.into)
    weights = np.array(problem.weights, float)
    ways = np.sort(links.tail * count + links.head)
    sent = np.zeros(len(ways))
    rows = max(BATCH // len(ways), 32)
    for first in range(0, count, rows):
        destinations = np.arange(first, min(first + rows, count))
        paths = _Paths(links, links.distances_to(destinations), destinations)
        share = paths.split_over_hops()
        held = (paths.forwarded(weights, share) + weights) * weights[destinations, None]
        way = ways.searchsorted(paths.sender % count * count + paths.hop % count)
        sent += np.bincount(way, held.ravel()[paths.sender] * share, len(ways))
    return {divmod(w, count): s for w, s in zip(ways.tolist(), sent.tolist(), strict=True)}
