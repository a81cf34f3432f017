"""From what was recorded in a round to its figures. Namespaces and the simulator share it."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import mean, median
from typing import Any, NamedTuple

import networkx as nx

from benchmarks.race.routes import Change
from benchmarks.race.score import NextHops
from benchmarks.radio.course import Qualities, Round
from cluster.reference.expected import by_brandes
from cluster.topology import Topology
from cluster.topology.radio import unicast_delivery
from meshnode.cost import UNIT

SAMPLE = 0.25
"""Seconds between the moments at which all routes are followed."""

TOGETHER = 0.05
"""Changes of one route within this many seconds count once: babeld deletes it, then adds it."""

CLOSE = 0.05
"""The relative L2 error within which a node's betweenness counts as right."""


class View(NamedTuple):
    """What the race needs of one node's status."""

    costs: dict[str, int]
    betweenness: dict[str, float]

    @classmethod
    def of(cls, status: Mapping[str, Any]) -> "View":
        return cls(
            {key: round(entry["cost"] * UNIT) for key, entry in status["neighbours"].items()},
            {key: entry["betweenness"] or 0.0 for key, entry in status["network"].items()},
        )


@dataclass
class Figures:
    """None where a figure does not apply. Rates are per node."""

    lost: float | None = None
    path_etx: float | None = None
    route_changes: float | None = None
    """A minute."""
    cost_changes: float | None = None
    """A minute."""
    bytes: float | None = None
    """A second."""
    cpu: float | None = None
    """As a share of one core."""
    resident: float | None = None
    """The largest node's peak, in MB."""
    close_looks: float | None = None
    median_error: float | None = None


@dataclass
class Record:
    round: Round
    began: float = 0.0
    looks: list[dict[str, View]] = field(default_factory=list)
    figures: Figures = field(default_factory=Figures)
    """Those that are measured directly. `score` adds the others."""


class Trip(NamedTuple):
    """What becomes of a packet. Several next hops split the traffic evenly."""

    delivered: float
    routed: float
    """The share whose route gets there, over links that carry anything at all."""
    etx: float
    """Of that share's paths, times that share."""


class Links:
    """The links that work at one moment, and the routes of least ETX over them."""

    def __init__(self, nodes: Sequence[str], qualities: Qualities) -> None:
        self.nodes = nodes
        self.etx = {
            (a, b): 1 / both for (a, b), q in qualities.items() if (both := q * qualities[b, a])
        }
        self.delivery = {way: unicast_delivery(qualities[way]) for way in self.etx}
        graph = nx.Graph()
        graph.add_nodes_from(nodes)
        graph.add_weighted_edges_from((a, b, etx) for (a, b), etx in self.etx.items())
        self.best_hops, self.least = {}, {}
        for node in nodes:  # ETX is the same both ways
            found = nx.dijkstra_predecessor_and_distance(graph, node)
            self.best_hops[node], self.least[node] = found

    def follow(self, next_hops: NextHops, destination: str) -> Trip:
        """Sum the trips from all other nodes, with each ETX as a multiple of the least."""
        trips = {destination: (1.0, 1.0, 0.0)}

        def trip(node: str) -> tuple[float, float, float]:
            if node not in trips:
                trips[node] = 0.0, 0.0, 0.0  # what a loop finds when it comes back
                hops = next_hops.get(node, ())
                delivered = routed = etx = 0.0
                for hop in hops:
                    if (node, hop) in self.etx:
                        onward = trip(hop)
                        delivered += self.delivery[node, hop] * onward[0] / len(hops)
                        routed += onward[1] / len(hops)
                        etx += (self.etx[node, hop] * onward[1] + onward[2]) / len(hops)
                trips[node] = delivered, routed, etx
            return trips[node]

        least = self.least[destination]
        found = [(trip(node), least[node]) for node in least if node != destination]
        return Trip(
            sum(t[0] for t, _ in found),
            sum(t[1] for t, _ in found),
            sum(t[2] / best for t, best in found),
        )


def follow_routes(
    nodes: Sequence[str], record: Record, changes: Iterable[Change] | None
) -> tuple[float, float | None]:
    """Return the share lost and the path ETX over the best. No `changes`: routes of least ETX."""
    pending, moments = deque(changes or ()), deque(record.round.moments)
    tables: dict[str, dict[str, frozenset[str]]] = {node: {} for node in nodes}
    trips: dict[str, Trip] = {}
    samples = max(1, round(record.round.seconds / SAMPLE))
    delivered = routed = etx = 0.0
    for now in (record.round.seconds * (n + 0.5) / samples for n in range(samples)):
        while moments and moments[0][0] <= now:
            links = Links(nodes, moments.popleft()[1])
            trips.clear()
        while pending and pending[0].time <= record.began + now:
            _, node, destination, hops = pending.popleft()
            tables[destination][node] = hops
            trips.pop(destination, None)
        for node in nodes:
            if node not in trips:
                table = links.best_hops[node] if changes is None else tables[node]
                trips[node] = links.follow(table, node)
            delivered += trips[node].delivered
            routed += trips[node].routed
            etx += trips[node].etx
    lost = 1 - delivered / (samples * len(nodes) * (len(nodes) - 1))
    return lost, etx / routed if routed else None


def count_changes(changes: Iterable[Change], began: float, ended: float) -> int:
    """Count how often a route got other next hops, or came or went."""
    histories: dict[tuple[str, str], list[tuple[float, frozenset[str]]]] = {}
    for when, node, destination, hops in changes:
        history = histories.setdefault((node, destination), [(-math.inf, frozenset())])
        if when - history[-1][0] < TOGETHER:
            when = history.pop()[0]
        if hops != history[-1][1]:
            history.append((when, hops))
    return sum(began <= when < ended for history in histories.values() for when, _ in history)


def betweenness_errors(look: Mapping[str, View]) -> list[float]:
    """Return each node's relative L2 error, for the links that both ends have, at their costs."""
    costs = {
        a: {b: cost for b, cost in view.costs.items() if a in look[b].costs}
        for a, view in look.items()
    }
    exact = by_brandes(Topology(costs=costs), dict.fromkeys(costs, 1.0)).betweenness
    values = [exact[node] for node in look]
    return [
        math.dist(values, [view.betweenness.get(node, 0.0) for node in look])
        / (math.hypot(*values) or 1.0)
        for view in look.values()
    ]


def score(nodes: Sequence[str], record: Record, changes: Sequence[Change] | None) -> Figures:
    """`changes` are all since the start, in order. None scores the routes of least ETX."""
    figures, seconds = record.figures, record.round.seconds
    figures.lost, figures.path_etx = follow_routes(nodes, record, changes)
    if changes is not None:
        count = count_changes(changes, record.began, record.began + seconds)
        figures.route_changes = 60 * count / seconds / len(nodes)
    if errors := [error for look in record.looks for error in betweenness_errors(look)]:
        figures.close_looks = mean(float(error <= CLOSE) for error in errors)
        figures.median_error = median(errors)
    return figures
