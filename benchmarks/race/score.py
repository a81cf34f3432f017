"""The ordered pairs of live nodes that the routes do not deliver, summed over time.

A packet is lost where there is no route, at the failed node, or in a loop. Where a route has
several next hops the traffic splits evenly, so a pair can be broken in part.
"""

from collections.abc import Callable, Collection, Iterable, Mapping

NextHops = Mapping[str, Collection[str]]
"""Toward one destination, by live node."""

STEP = 0.01
"""Changes within this many seconds are scored together, from the first of them."""


def broken_pairs(next_hops: NextHops, destination: str) -> float:
    delivered = {destination: 1.0}

    def share(node: str) -> float:
        if node not in delivered:
            delivered[node] = 0.0  # what a loop finds when it comes back
            if hops := next_hops.get(node):
                delivered[node] = sum(map(share, hops)) / len(hops)
        return delivered[node]

    return sum(1 - share(node) for node in next_hops)


class Score:
    def __init__(
        self, live: Collection[str], next_hops: Callable[[str, str], Collection[str]], began: float
    ) -> None:
        self._tables = {d: {node: next_hops(node, d) for node in live} for d in live}
        self._broken = {d: broken_pairs(table, d) for d, table in self._tables.items()}
        self._changed: dict[str, float] = {}
        self._sum = 0.0
        self.begin(began)

    def begin(self, began: float) -> None:
        """Set the time from which loss counts, before any change is taken."""
        self._since = dict.fromkeys(self._tables, began)
        self.repaired_at = began
        """When a destination last became wholly reachable."""

    @property
    def broken(self) -> float:
        return sum(self._broken.values())

    def take(self, changes: Iterable[tuple[float, str, str, Collection[str]]]) -> None:
        for when, node, destination, hops in changes:
            if node in self._tables and destination in self._tables:
                if when - self._changed.get(destination, when) > STEP:
                    self._rescore(destination)
                self._tables[destination][node] = hops
                self._changed.setdefault(destination, when)
        for destination in list(self._changed):
            self._rescore(destination)

    def pair_seconds(self, until: float) -> float:
        return self._sum + sum(b * (until - self._since[d]) for d, b in self._broken.items())

    def _rescore(self, destination: str) -> None:
        when, before = self._changed.pop(destination), self._broken[destination]
        self._sum += before * (when - self._since[destination])
        self._since[destination] = when
        self._broken[destination] = broken_pairs(self._tables[destination], destination)
        if before and not self._broken[destination]:
            self.repaired_at = max(self.repaired_at, when)
