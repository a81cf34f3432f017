"""The new links that help most. What counts as help depends on what the network lacks."""

from heapq import nlargest
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

from cluster.analysis import proposals
from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted
from cluster.analysis.proposals import FEW, Proposal, hops_from, proposal
from cluster.progress import tracked
from cluster.reference.blocks import BlockTree, Graph

if TYPE_CHECKING:
    from cluster.analysis.sites import Sites

MAX_DISTANCE = 2.0
"""Kilometres: what a radio link between roofs in a town can be expected to span."""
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


def new_link(network: Network, max_distance: float = MAX_DISTANCE) -> Finding:
    from cluster.analysis.sites import Sites  # loads numpy

    sites = None
    if network.has_map:
        linked = (node for part in network.parts for node in part.nodes)
        sites = Sites(network.uplinks.topology.positions, linked, max_distance)
    answer, rankings = "", []
    if network.uplinks.gateways and (found := proposals.for_uplinks(network, sites)):
        rankings = [found]
    elif network.parts and not (network.uplinks.gateways and sites):
        answer, rankings = _for_paths(network, sites)
    # The best of each measure first, then the next best.
    best = [ranking[0] for ranking in rankings]
    few = best + [later for ranking in rankings for later in ranking[1:]]
    details = [option.line(network) for option in few]
    if sites and few:
        answer = (
            f"Between nodes within {max_distance:g} km (--max-distance); check the line of sight."
        )
    elif sites:
        answer = (
            f"None helps between nodes within {max_distance:g} km. Try a larger --max-distance."
        )
    elif few:
        caveat = "Distance and line of sight are not known: check that it can be built."
        details += [caveat] if answer else []
        answer = answer or caveat
    else:
        answer = "None: all are linked to all." if network.parts else "None: no node has a link."
    links = [(option.data["link"][0], option.data["link"][1]) for option in few]
    data = {
        "options": [option.data for option in best],
        "proposals": [option.data for option in few],
        "max_distance": max_distance if sites else None,
    }
    ends = list(dict.fromkeys(end for link in links for end in link))
    return Finding(
        "new_link", "Which new links would help most?", answer, details, ends, links, data
    )


def _for_paths(network: Network, sites: "Sites | None") -> tuple[str, list[list[Proposal]]]:
    """Return the very best link in words, and the best few by each measure that applies."""
    tree, found = network.parts[0], []
    if len(network.parts) > 1:
        found.append(("", proposals.joins(network, sites)) if sites else _join(network))
    if len(tree.blocks) == 1:
        found.append(_shortcut(network, network.among(tree.nodes), sites))
    elif sites:
        ways = sorted(proposals.gains_in_reach(tree, sites), key=lambda way: (-way[0], way))
        found.append(("", proposals.bypasses(network, tree, ways)))
    else:
        found.append(_bypass(network, tree))
    return next((text for text, few in found if few), ""), [few for _, few in found if few]


def _join(network: Network) -> tuple[str, list[Proposal]]:
    (a, large), *others = (
        (min(tree.nodes, key=network.busiest), len(tree.nodes)) for tree in network.parts[: FEW + 1]
    )
    b, small = others[0]
    text = (
        f"Link {network.name(a)} to {network.name(b)}. It joins the two largest parts, so "
        f"{counted(large * small, 'more pair')} of nodes can reach each other."
    )
    return text, [
        proposal((a, end), None, "connected_pairs", large * size, proposals.joined(large, size))
        for end, size in others
    ]


def _bypass(network: Network, tree: BlockTree) -> tuple[str, list[Proposal]]:
    """Minimise the pairs of nodes separated, summed over every single node and link failure."""
    ways = ((gain, None, a, b) for gain, _, a, b in _heaviest_paths(network, tree))
    few = proposals.bypasses(network, tree, ways)
    (a, b), gain, before = (few[0].data[key] for key in ("link", "gain", "before"))
    text = (
        f"Link {network.name(a)} to {network.name(b)}. It cuts the harm of single failures by "
        f"{100 * gain / before:.3g}%, the most that one link can: summed over every node and link "
        f"that could fail, the pairs of nodes separated fall from {before:,} to {before - gain:,}."
    )
    return text, few


def _heaviest_paths(network: Network, tree: BlockTree) -> list[tuple[int, float, str, str]]:
    """Return the gain, load and ends of the best link over each turn in the tree, the best first.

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
    return sorted(candidates, reverse=True)


def _shortcut(network: Network, graph: Graph, sites: "Sites | None") -> tuple[str, list[Proposal]]:
    """Minimise the mean number of hops. The new link's cost is not known, so costs are ignored."""
    import numpy as np

    nodes = list(graph)
    # With these two a sample has an unlinked pair if the graph has one.
    weakest = min(nodes, key=lambda node: len(graph[node]))
    from_weakest = hops_from(graph, weakest)
    spread = nodes[:: -(-len(nodes) // SAMPLE)]
    ends = sorted({*spread, weakest, max(nodes, key=from_weakest.__getitem__)})
    columns = ends + sorted(set(nodes) - set(ends))
    kind = np.int16 if len(nodes) < 2**14 else np.int32
    rows = (hops_from(graph, end) for end in tracked(ends, "looking for a new link"))
    hops: Any = np.array([[row[node] for node in columns] for row in rows], kind)
    pairs = [(a, b) for a, b in combinations(range(len(ends)), 2) if hops[a, b] > 1]
    km = {(a, b): far for a in ends for far, b in sites.near(a)} if sites else {}
    if sites:
        pairs = [(a, b) for a, b in pairs if (ends[a], ends[b]) in km]
    if not pairs:
        return "", []

    def saved(pair: tuple[int, int]) -> int:
        total = 0
        for a, b in (pair, pair[::-1]):
            nearer = np.flatnonzero(hops[a, : len(ends)] + 1 < hops[b, : len(ends)])
            total += int((hops[nearer] - hops[a, nearer, None] - 1 - hops[b]).clip(0).sum())
        return total

    tries = min(max(STEPS // (hops.size + 50_000), 1), len(pairs))  # a try has a fixed cost too
    if tries < len(pairs):  # the best shortcut is rarely the longest, so try all lengths
        pairs.sort(key=lambda pair: -hops[pair])
    best, *_ = few = nlargest(FEW, pairs[:: -(-len(pairs) // tries)], key=saved)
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
    found = []
    for pair in few:
        link, gain = (ends[pair[0]], ends[pair[1]]), saved(pair) / routes
        words = f"mean hops fall from {before:.3f} to {before - gain:.3f}"
        words += "" if complete else " (of a sample)"
        found.append(
            proposal(link, km.get(link), "mean_hops", gain, words, before=before, complete=complete)
        )
    return text, found
