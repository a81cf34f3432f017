"""`inside.solve_with_loops` for many destinations at once, over the cells of `steps`."""

import numpy as np
from numpy.typing import NDArray

from cluster.progress import tracked
from cluster.reference import steps
from cluster.reference.inside import WORK, Problem, Solution
from cluster.reference.steps import WORD, Integers, Level

Floats = NDArray[np.float64]
BATCH = 400_000
"""Destinations × links handled at once. It bounds the memory to some tens of megabytes."""
MOST_PATHS = 1e290
"""The reciprocal of a larger count of paths would lose digits."""


def solve_with_arrays(problem: Problem, keep_distances: bool) -> Solution:
    """Raises FloatingPointError if a count of paths overflows, OverflowError if a distance may."""
    arcs = steps.Arcs(problem.into)
    count = arcs.count
    weights = np.array(problem.weights, float)
    sends = weights if problem.sends is None else np.array(problem.sends)
    betweenness, load, sent = np.zeros(count), np.zeros(count), np.zeros(len(arcs.tail))
    distances: list[list[int]] = []
    width = max(BATCH // len(arcs.tail) // WORD, 1) * WORD
    for first in tracked(range(0, count, width), WORK):
        destinations = np.arange(first, min(first + width, count))
        receivers = weights[destinations]
        if arcs.uniform and not keep_distances:
            # The last word is filled up with copies of node 0 that receive nothing.
            spare = np.zeros(-len(destinations) % WORD, int)
            destinations, receivers = np.append(destinations, spare), np.append(receivers, spare)
            levels = steps.by_hops(arcs, destinations)
        else:
            distance = steps.distances_to(arcs, destinations)
            levels = steps.by_distance(arcs, distance)
            if keep_distances:
                distances += distance.T.tolist()
        paths = _Paths(levels, count, destinations, receivers)
        if problem.sends is not None:
            carried = paths.split_over_hops(sends, sent)
            load += carried
            if not paths.tied and np.array_equal(sends, weights):
                betweenness += carried
                continue
        betweenness += paths.split_over_paths(weights)
    on_links = [] if problem.sends is None else sent.tolist()
    return Solution(betweenness.tolist(), load.tolist(), distances, on_links)


class _Paths:
    """All shortest paths to some destinations, each of which stands for `receivers` nodes."""

    def __init__(
        self, levels: list[Level], count: int, destinations: Integers, receivers: Floats
    ) -> None:
        self.levels, self.receivers = levels, receivers
        self.cells = count * len(destinations)
        self.ends = destinations * len(destinations) + np.arange(len(destinations))
        self.tied = sum(len(level.hop) for level in levels) > self.cells - len(destinations)
        """Whether any cell has more than one next hop."""

    def split_over_paths(self, weights: Floats) -> Floats:
        """Return each node's betweenness. A cell passes (weight + δ) / σ to each of its hops."""
        sigma = np.zeros(self.cells)
        sigma[self.ends] = 1
        with np.errstate(over="ignore"):
            for sender, hop, _ in self.levels:
                np.add.at(sigma, sender, sigma.take(hop))
        if sigma.max() > MOST_PATHS:
            raise FloatingPointError
        own = (weights[:, None] / sigma.reshape(len(weights), -1)).ravel()
        passed = own.copy()
        for sender, hop, _ in reversed(self.levels):
            np.add.at(passed, hop, passed.take(sender))
        passed -= own
        passed *= sigma
        passed[self.ends] = 0
        return np.asarray(np.einsum("nd,d->n", passed.reshape(len(weights), -1), self.receivers))

    def split_over_hops(self, sends: Floats, sent: Floats) -> Floats:
        """Return each node's load, and add to `sent` what crosses each link."""
        own = np.multiply.outer(sends, self.receivers).ravel()
        received = np.zeros(self.cells)
        hops = np.zeros(self.cells if self.tied else 0)
        for sender, hop, link in reversed(self.levels):
            amount = own.take(sender)
            amount += received.take(sender)
            if self.tied:
                np.add.at(hops, sender, 1.0)
                amount /= hops.take(sender)
            np.add.at(received, hop, amount)
            np.add.at(sent, link, amount)
        received[self.ends] = 0
        return np.asarray(np.einsum("nd->n", received.reshape(len(sends), -1)))
