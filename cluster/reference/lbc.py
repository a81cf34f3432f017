"""The two factors of Localized Bridging Centrality (Nanda and Kotz, 2008)."""

import math
from collections import Counter
from collections.abc import Mapping, Set

Adjacency = Mapping[str, Set[str]]


def ego_betweenness(adjacent: Adjacency, ego: str) -> float:
    """Return the betweenness of `ego` among its neighbours, ignoring costs.

    Two neighbours without a link are two hops apart. If k other neighbours also join them, the
    ego has 1/(k + 1) of their paths. Pairs with k = 0 are counted, not listed, since a hub has
    millions of them.
    """
    inner = {node: adjacent[node] & adjacent[ego] for node in adjacent[ego]}
    pairs_with: Counter[int] = Counter()  # ordered pairs, by k
    for node, linked in inner.items():
        pairs_with[0] += len(inner) - 1 - len(linked)
        if linked:
            detours = Counter(far for via in linked for far in inner[via] - linked if far != node)
            pairs_with.update(detours.values())
            pairs_with[0] -= len(detours)
    return math.fsum(pairs / (k + 1) for k, pairs in pairs_with.items()) / 2


def bridging_coefficient(adjacent: Adjacency, node: str) -> float:
    """Return (1/degree) / Σ (1/degree of each neighbour), or 0 for an isolated node."""
    if not adjacent[node]:
        return 0.0
    return 1 / len(adjacent[node]) / math.fsum(1 / len(adjacent[n]) for n in adjacent[node])
