"""Exact betweenness and load, block by block (Puzis et al., as given in Nguyen's thesis).

Every path between two nodes crosses the same cut points, and between two of them it stays in one
block. So a block is solved alone, each of its nodes weighted by all that lies behind it, and a cut
point also carries the pairs that it separates. Neither step needs symmetric costs. Load divides in
the same way, since inside a block the next hops toward a node are those toward the block's exit.
"""

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from cluster.reference.blocks import BlockTree, block_trees
from cluster.reference.cache import BlockCache
from cluster.reference.inside import Problem, solve

Costs = Mapping[str, Mapping[str, int]]
Tables = dict[int, tuple[list[str], list[list[int]]]]
"""The nodes and distances of a tree's blocks, by position."""


@dataclass
class Centrality:
    betweenness: dict[str, float] = field(default_factory=dict)
    load: dict[str, float] = field(default_factory=dict)
    distances: dict[str, Sequence[int]] = field(default_factory=dict)
    """To each destination, from the nodes of its component in sorted order."""
    sent: dict[str, dict[str, float]] = field(default_factory=dict)
    """The load from each node to each neighbour, halved. A link's is the sum of its two."""


def by_blocks(
    costs: Costs,
    traffic: Mapping[str, float] | None = None,
    *,
    distances: bool = False,
    cache: BlockCache | None = None,
    links: bool = False,
) -> Centrality:
    """Return betweenness, load if there is `traffic`, and distances or links' load if asked."""
    result = Centrality()
    if links and traffic is not None:
        result.sent = {node: {} for node in costs}
    if cache is not None:
        cache.begin()
    result.betweenness = dict.fromkeys(costs, 0.0)
    if traffic is not None:
        result.load = dict.fromkeys(costs, 0.0)
    # A map may list hundreds of nodes that have no link, and so carry nothing.
    linked = costs if distances else {node: near for node, near in costs.items() if near}
    for tree in block_trees(linked):
        tables = _add_component(result, tree, costs, traffic, distances, cache)
        if distances:
            result.distances |= _join_distances(tree, costs, tables)
    return result


def _add_component(
    result: Centrality,
    tree: BlockTree,
    costs: Costs,
    traffic: Mapping[str, float] | None,
    distances: bool,
    cache: BlockCache | None,
) -> Tables:
    count = len(tree.nodes)
    size, block_size = tree.sizes()
    alike = traffic is None or set(map(traffic.__getitem__, tree.nodes)) == {1}
    sent, block_sent = (size, block_size) if traffic is None or alike else tree.hanging(traffic)
    all_sent = sent[tree.nodes[0]]
    # Each piece that a node's failure would leave sends through it to the other pieces. This is
    # the piece toward the root; the loop adds those that the node heads.
    shares = {node: float((count - below) * (below - 1)) for node, below in size.items()}
    loads = {}
    if traffic is not None:
        loads = (
            shares.copy()
            if alike
            else {node: (all_sent - sent[node]) * (below - 1.0) for node, below in size.items()}
        )

    tables: Tables = {}
    on_links = result.sent
    for place, (head, members) in enumerate(tree.blocks):
        beyond = count - 1 - block_size[place]
        shares[head] += block_size[place] * beyond
        if loads:
            loads[head] += block_sent[place] * beyond
        if len(members) == 1:
            if on_links:
                on_links[head][members[0]] = (all_sent - block_sent[place]) * block_size[place] / 2
                on_links[members[0]][head] = block_sent[place] * (beyond + 1) / 2
            continue
        nodes = sorted([head, *members])  # in one order whatever the root, for the cache's sake
        index = {node: number for number, node in enumerate(nodes)}
        problem = Problem(
            [_links_into(node, costs, index) for node in nodes],
            [beyond + 1 if node == head else size[node] for node in nodes],
            [float(all_sent - block_sent[place] if n == head else sent[n]) for n in nodes]
            if loads
            else None,
        )
        if cache is None:
            solution = solve(problem, distances)
        else:
            solution = cache.solve(problem, distances, bool(on_links))
        if on_links:
            amounts = iter(solution.sent)
            for node, into in zip(nodes, problem.into, strict=True):
                for sender, _ in into:
                    on_links[nodes[sender]][node] = next(amounts) / 2
        tables[place] = nodes, solution.distances
        for node, share, load in zip(nodes, solution.betweenness, solution.load, strict=True):
            shares[node] += share
            if loads:
                loads[node] += load
    for node, share in shares.items():
        result.betweenness[node] = share / 2
    for node, load in loads.items():
        result.load[node] = load / 2
    return tables


def _links_into(node: str, costs: Costs, index: Mapping[str, int]) -> list[tuple[int, int]]:
    """Intersect from the smaller side, since a hub may be in thousands of blocks."""
    near = costs[node]
    few, many = (near, index) if len(near) < len(index) else (index, near)
    return sorted([(index[other], costs[other][node]) for other in few if other in many])


def _join_distances(tree: BlockTree, costs: Costs, tables: Tables) -> dict[str, Sequence[int]]:
    """Grow the component's table a block at a time: the way in or out is through the head."""
    import numpy as np

    table = np.zeros((len(tree.nodes), len(tree.nodes)), np.uint64)
    row = {tree.nodes[0]: 0}
    for place, (head, members) in reversed(list(enumerate(tree.blocks))):
        far = members[0]
        bridge = [head, far], [[0, costs[far][head]], [costs[head][far], 0]]
        nodes, distances = tables.get(place, bridge)
        inner, gate = np.array(distances, np.uint64), nodes.index(head)
        others = [number for number in range(len(nodes)) if number != gate]
        old, new = slice(len(row)), slice(len(row), len(row) + len(others))
        table[new, old] = inner[others, gate][:, None] + table[row[head], old]
        table[old, new] = table[old, row[head]][:, None] + inner[gate, others]
        table[new, new] = inner[np.ix_(others, others)]
        row |= {nodes[number]: at for at, number in enumerate(others, len(row))}
    order = np.array([row[node] for node in sorted(row)])
    return {node: array("Q", table[at, order].tobytes()) for node, at in row.items()}
