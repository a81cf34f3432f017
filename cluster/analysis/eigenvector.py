"""Eigenvector centrality (Bonacich), ignoring costs."""

import numpy as np
from numpy.typing import NDArray

from cluster.reference.blocks import Graph, block_trees

RESIDUAL = 1e-13
"""Relative to the eigenvalue."""
STEPS_PER_NODE = 20
"""A bound that is not meant to be reached: a chain, which is slowest, takes a fraction of it."""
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
    """Take the best mix of the vector, its residual and the last step, again and again (LOBPCG).

    Repeated multiplication would oscillate on a bipartite graph and crawl on a long one.
    """

    def times_adjacency(vector: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.bincount(tails, vector[heads], count), float)

    vector = np.full(count, count**-0.5)
    last_step: list[NDArray[np.float64]] = []
    for _ in range(1000 + STEPS_PER_NODE * count):
        image = times_adjacency(vector)
        value = (vector * image).sum()
        residual = image - value * vector
        if np.abs(residual).max() < RESIDUAL * value * np.abs(vector).max():
            break
        basis = np.linalg.qr(np.array([vector, residual, *last_step]).T)[0].T
        images = np.array([times_adjacency(row) for row in basis])
        mix = np.linalg.eigh(basis @ images.T)[1][:, -1]
        vector, last_step = mix @ basis, [mix[1:] @ basis[1:]]
    return vector
