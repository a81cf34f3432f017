"""Eigenvector centrality (Bonacich), ignoring costs."""

import numpy as np
from numpy.typing import NDArray

from cluster.reference.blocks import Graph, block_trees

STEPS = 100
"""Lanczos vectors held at once."""
RESTARTS = 300
"""A chain, the slowest kind of network to converge, needs about 100 at 5,000 nodes."""
RESIDUAL = 1e-13
DECIMALS = 9


def eigenvector(graph: Graph) -> dict[str, float]:
    """Return each component's leading eigenvector, scaled to a peak of 1; 0 for a lone node."""
    result = dict.fromkeys(graph, 0.0)
    for tree in block_trees(graph):
        if tree.blocks:
            index = {node: number for number, node in enumerate(tree.nodes)}
            tails, heads = np.array([(index[a], index[b]) for a in index for b in graph[a]]).T
            vector = np.abs(_leading(tails.copy(), heads.copy(), len(index)))
            result.update(zip(index, (vector / vector.max()).round(DECIMALS).tolist(), strict=True))
    return result


def _leading(tails: NDArray[np.int64], heads: NDArray[np.int64], count: int) -> NDArray[np.float64]:
    """Use Lanczos's method, because repeated multiplication oscillates on a bipartite graph."""
    vector = np.full(count, count**-0.5)
    basis = np.empty((min(STEPS, count), count))
    for _ in range(RESTARTS):
        projected = np.zeros((len(basis), len(basis)))
        for size in range(1, len(basis) + 1):
            basis[size - 1], known = vector, basis[:size]
            vector = np.bincount(tails, vector[heads], count).astype(float)
            projected[size - 1, :size] = known @ vector
            vector -= projected[size - 1, :size] @ known
            vector -= (known @ vector) @ known  # again, for what rounding left
            if (length := np.linalg.norm(vector)) < RESIDUAL * count:
                length *= 0
                break
            vector /= length
        mix = np.linalg.eigh(projected[:size, :size])[1][:, -1]
        vector = mix @ known
        if length * abs(mix[-1]) < RESIDUAL:
            break
    return vector
