"""The two factors of localized bridging centrality (Nanda and Kotz, sections 2.3.2 and 3)."""

from collections import Counter
from collections.abc import Collection
from itertools import chain
from math import fsum


def ego_betweenness(ego_graph: dict[str, set[str]]) -> float:
    """`ego_graph` maps each neighbour to the other neighbours that it is linked to.

    Two unlinked neighbours are two hops apart: through the ego, and through each of the k
    neighbours that they share. The ego has 1 / (k + 1) of their paths. Only pairs with k > 0
    are visited, which spares a hub its million others.
    """
    pairs_by_shared: Counter[int] = Counter()
    for a, linked in ego_graph.items():
        shared = Counter(chain.from_iterable(ego_graph[via] for via in linked))
        sharing = [k for b, k in shared.items() if b != a and b not in linked]
        pairs_by_shared.update(sharing)
        pairs_by_shared[0] += len(ego_graph) - 1 - len(linked) - len(sharing)
    return fsum(pairs / (k + 1) for k, pairs in pairs_by_shared.items()) / 2


def bridging_coefficient(neighbour_degrees: Collection[int]) -> float:
    """Equation 5."""
    if not neighbour_degrees:
        return 0.0
    return 1 / len(neighbour_degrees) / fsum(1 / degree for degree in neighbour_degrees)
