"""The one new link that helps most. What counts as help depends on what the network lacks."""

from heapq import nlargest
from itertools import combinations
from typing import Any, NamedTuple

from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted
from cluster.reference.blocks import BlockTree, Graph

SAMPLE = 300
"""Nodes that may be an end of a shortcut."""
STEPS = 1_500_000_000
"""Candidate shortcuts × pairs of nodes that are compared: about a second."""


class _Reach(NamedTuple):
    """The best way down the block tree from some point."""

    gain: int
    carried: float
    """Of the end. Among equal gains the busier node is likelier to be a good site."""
    end: str


def new_link(network: Network) -> Finding:
    tree = network.trees[0]
    options = []
    if len(network.trees) > 1:
        options.append(_join(network))
    if len(tree.blocks) > 1:
        options.append(_bypass(network, tree))
    elif shortcut := _shortcut(network, network.among(tree.nodes)):
        options.append(shortcut)
    question = "Which one new link would help most?"
    if not options:
        return Finding("new_link", question, "None: all are linked to all.", data={"options": []})
    details = [f"Within the largest part: {text}" for text, _ in options[1:]]
    details.append("Distance and line of sight are not known here: check that it can be built.")
    answer, best = options[0]
    a, b = best["link"]
    data = {"options": [option for _, option in options]}
    return Finding("new_link", question, answer, details, [a, b], [(a, b)], data)


def _join(network: Network) -> tuple[str, dict[str, Any]]:
    a, b = (max(sorted(tree.nodes), key=network.carried) for tree in network.trees[:2])
    large, small = (len(tree.nodes) for tree in network.trees[:2])
    text = (
        f"Link {network.name(a)} to {network.name(b)}. It joins the two largest parts "
        f"(of {large:,} and {small:,} nodes), so {counted(large * small, 'more pair')} "
        "of nodes can reach each other. Any link between those parts gains as much."
    )
    return text, {"link": [a, b], "measure": "connected_pairs", "gain": large * small}


def _bypass(network: Network, tree: BlockTree) -> tuple[str, dict[str, Any]]:
    """Minimise the pairs of nodes separated, summed over every single node and link failure."""
    gain, a, b = _heaviest_path(network, tree)
    count = len(tree.nodes)
    before = sum(lost * (count - lost) for lost, _, _ in network.bridges(tree))
    for pieces in tree.pieces().values():
        before += ((count - 1) ** 2 - sum(size**2 for size in pieces)) // 2
    text = (
        f"Link {network.name(a)} to {network.name(b)}. It cuts the harm of single failures by "
        f"{100 * gain / before:.3g}%, the most that one link can: summed over every node and link "
        f"that could fail, the pairs of nodes separated fall from {before:,} to {before - gain:,}."
    )
    return text, {"link": [a, b], "measure": "separated_pairs", "gain": gain, "before": before}


def _heaviest_path(network: Network, tree: BlockTree) -> tuple[int, str, str]:
    """Return the best gain and the ends of the link that has it.

    A new link goes round each cut point and bridge on the path between its ends in the block
    tree. Each gains the product of the sizes of the two pieces that stay joined, so the gains add
    up along the path, and one pass from the leaves finds the best.
    """
    count = len(tree.nodes)
    size, block_size = tree.sizes()
    below: dict[str, dict[int, list[_Reach]]] = {}  # the blocks that a node heads, by their size
    candidates: list[tuple[int, float, str, str]] = []

    def consider(one: _Reach, other: _Reach, turn: int = 0) -> None:
        a, b = sorted([one.end, other.end])
        candidates.append((one.gain + turn + other.gain, one.carried + other.carried, a, b))

    def arrive(node: str) -> _Reach:
        # Of blocks of one size only the best two matter, which spares a hub millions of pairs.
        ways = [(n, way) for n, same in below.get(node, {}).items() for way in nlargest(2, same)]
        for (n, one), (m, other) in combinations(ways, 2):
            consider(one, other, n * m)
        above = count - size[node]
        onward = [way._replace(gain=way.gain + above * n) for n, way in ways]
        return max(onward, default=_Reach(0, network.carried(node), node))

    for (head, members), inside in zip(tree.blocks, block_size, strict=True):
        best, *second = nlargest(2, map(arrive, members))
        if second:
            consider(best, second[0])
        else:
            best = best._replace(gain=best.gain + inside * (count - inside))
        consider(best, _Reach(0, network.carried(head), head))
        below.setdefault(head, {}).setdefault(inside, []).append(best)
    arrive(tree.nodes[0])
    gain, _, a, b = max(candidates)
    return gain, a, b


def _shortcut(network: Network, graph: Graph) -> tuple[str, dict[str, Any]] | None:
    """Minimise the mean number of hops. The new link's cost is not known, so costs are ignored."""
    import numpy as np

    nodes = list(graph)
    # With these two a sample has an unlinked pair if the graph has one.
    weakest = min(nodes, key=lambda node: len(graph[node]))
    from_weakest = _hops(graph, weakest)
    spread = nodes[:: -(-len(nodes) // SAMPLE)]
    ends = sorted({*spread, weakest, max(nodes, key=from_weakest.__getitem__)})
    columns = ends + sorted(set(nodes) - set(ends))
    kind = np.int16 if len(nodes) < 2**14 else np.int32
    rows = (_hops(graph, end) for end in ends)
    hops: Any = np.array([[row[node] for node in columns] for row in rows], kind)
    pairs = [(a, b) for a, b in combinations(range(len(ends)), 2) if hops[a, b] > 1]
    if not pairs:
        return None

    def saved(pair: tuple[int, int]) -> int:
        total = 0
        for a, b in (pair, pair[::-1]):
            nearer = np.flatnonzero(hops[a, : len(ends)] + 1 < hops[b, : len(ends)])
            total += int((hops[nearer] - hops[a, nearer, None] - 1 - hops[b]).clip(0).sum())
        return total

    tries = min(max(STEPS // (hops.size + 50_000), 1), len(pairs))  # a try has a fixed cost too
    if tries < len(pairs):  # the best shortcut is rarely the longest, so try all lengths
        pairs.sort(key=lambda pair: -hops[pair])
    best = max(pairs[:: -(-len(pairs) // tries)], key=saved)
    routes = len(ends) * (len(nodes) - 1)
    before, gain = int(hops.sum()) / routes, saved(best) / routes
    a, b = ends[best[0]], ends[best[1]]
    text = (
        f"Link {network.name(a)} to {network.name(b)}. No single failure splits these nodes, so "
        f"the measure is the mean number of hops: it falls from {before:.3f} to "
        f"{before - gain:.3f}."
    )
    if not (complete := tries == len(pairs) and len(ends) == len(nodes)):
        text += (
            f" The search was bounded to {tries:,} candidates and the paths from "
            f"{len(ends):,} nodes, so a better link may exist."
        )
    option = {"link": [a, b], "measure": "mean_hops", "gain": gain, "before": before}
    return text, option | {"complete": complete}


def _hops(graph: Graph, source: str) -> dict[str, int]:
    hops, queue = {source: 0}, [source]
    for node in queue:
        for near in graph[node]:
            if near not in hops:
                hops[near] = hops[node] + 1
                queue.append(near)
    return hops
