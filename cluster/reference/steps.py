"""The steps that lie on shortest paths inside a block, found for many destinations at once.

A cell is one node on the way to one destination: `node × destinations + column`.
"""

from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cluster.reference.inside import Links

Integers = NDArray[np.int64]
WORD = 64
"""Destinations that a breadth-first search follows in one machine word."""
DENSE = 150
"""Up to this many nodes, Floyd and Warshall's n³ simple steps beat a search."""


class Level(NamedTuple):
    """Steps from cell to cell. Every hop is a destination, or a sender of an earlier level."""

    sender: Integers
    hop: Integers
    link: Integers


class Arcs:
    """Each direction of each link, from `tail` to `head`, in the order of `into`."""

    def __init__(self, into: Links) -> None:
        """Raises OverflowError if a distance may not fit 64 bits."""
        self.count = len(into)
        self.degree = np.array([len(near) for near in into])
        self.head = np.arange(self.count).repeat(self.degree)
        flat = np.fromiter(chain.from_iterable(chain.from_iterable(into)), np.int64)
        self.tail, self.cost = flat[::2].copy(), flat[1::2].copy()
        self.cheapest, dearest = int(self.cost.min()), int(self.cost.max())
        self.uniform = self.cheapest == dearest
        self.unreached = dearest * self.count
        if 2 * self.unreached >= 2**63:
            raise OverflowError


def by_hops(arcs: Arcs, destinations: Integers) -> list[Level]:
    """Search breadth first, with one bit for each destination. They must fill whole words."""
    words, columns = len(destinations) // WORD, np.arange(len(destinations))
    tail = (arcs.tail[:, None] * words + np.arange(words)).ravel()
    head = (arcs.head[:, None] * words + np.arange(words)).ravel()
    start = np.zeros((arcs.count, len(destinations)), bool)
    start[destinations, columns] = True
    frontier = np.packbits(start, bitorder="little").view(np.uint64)
    unseen = ~frontier
    levels: list[Level] = []
    while True:
        crossing = frontier.take(head) & unseen.take(tail)
        used = (crossing != 0).nonzero()[0]
        if not len(used):
            return levels
        crossing, tails = crossing.take(used), tail.take(used)
        frontier = np.zeros_like(unseen)
        np.bitwise_or.at(frontier, tails, crossing)
        unseen ^= frontier
        bits = np.unpackbits(crossing.view(np.uint8), bitorder="little").view(bool).nonzero()[0]
        word, place = bits // WORD, np.arange(len(used))
        sender = ((tails - place) * WORD).take(word)
        sender += bits
        hop = ((head.take(used) - place) * WORD).take(word)
        hop += bits
        levels.append(Level(sender, hop, (used // words).take(word)))


def by_distance(arcs: Arcs, distance: Integers) -> list[Level]:
    """Keep the links that cost just what they gain in `distance`, which has a row for each node."""
    columns = distance.shape[1]
    tight = distance.take(arcs.tail, 0) - distance.take(arcs.head, 0) == arcs.cost[:, None]
    found = tight.ravel().nonzero()[0]
    link = found // columns
    column = found - link * columns
    sender = (arcs.tail * columns).take(link) + column

    # Any level will do that puts a sender after its hops, and the fewer the faster.
    level = distance // arcs.cheapest
    if level.max() >= arcs.count:
        level[distance.argsort(axis=0), np.arange(columns)] = np.arange(arcs.count)[:, None]
    levels = level.take(sender)
    order = levels.astype(np.min_scalar_type(arcs.count)).argsort(kind="stable")
    sender, link = sender.take(order), link.take(order)
    hop = sender + ((arcs.head - arcs.tail) * columns).take(link)
    ends = np.bincount(levels).cumsum().tolist()
    return [Level(sender[a:b], hop[a:b], link[a:b]) for a, b in pairwise(ends) if a < b]


def distances_to(arcs: Arcs, destinations: Integers) -> Integers:
    """Return a row for each node, with a column for each destination."""
    if arcs.count <= DENSE:
        return _between_all(arcs).take(destinations, 1)
    # Relax the links into the cells that have just improved, until none does.
    columns = len(destinations)
    distance = np.full(arcs.count * columns, arcs.unreached)
    step, last = (arcs.tail - arcs.head) * columns, arcs.degree.cumsum()
    stamp = np.empty_like(distance)
    cells = destinations * columns + np.arange(columns)
    distance[cells] = 0
    while len(cells):
        nodes = cells // columns
        fan = arcs.degree.take(nodes)
        ends = fan.cumsum()
        link = (last.take(nodes) - ends).repeat(fan) + np.arange(ends[-1])
        offer = distance.take(cells).repeat(fan) + arcs.cost.take(link)
        cells = cells.repeat(fan) + step.take(link)
        better = (offer < distance.take(cells)).nonzero()[0]
        cells = cells.take(better)
        np.minimum.at(distance, cells, offer.take(better))
        stamp[cells] = better  # one write to each cell survives, which drops the repeats
        cells = cells[stamp.take(cells) == better]
    return distance.reshape(-1, columns)


def _between_all(arcs: Arcs) -> Integers:
    """Floyd and Warshall, in the narrowest integers that hold the sum of two distances."""
    kind = np.uint32 if arcs.unreached < 2**31 else np.int64
    distance = np.full((arcs.count, arcs.count), arcs.unreached, kind)
    distance[arcs.tail, arcs.head] = arcs.cost
    np.fill_diagonal(distance, 0)
    for into, onward in zip(distance.T[:, :, None], distance, strict=True):
        np.minimum(distance, into + onward, out=distance)
    return distance.astype(np.int64)
