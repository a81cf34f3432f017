"""The rule for links whose costs the nodes measure.

A measured cost is an estimate, so no topology can say what it must be. The check has two halves.
All values must be exact for the costs that the nodes report. And each of those costs must lie in
a band around the truth, or a node could pass by measuring nothing.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

from cluster.reference import BlockCache, Expected, reference
from cluster.topology import Topology
from cluster.topology.radio import unicast_delivery
from cluster.verify.checks import MISSING, PRESENT, Mismatch, as_number
from meshnode.cost import UNIT, parse_cost
from meshnode.protocol import DOUBT

FACTOR = 1.6
"""A measured ETX may be this many times the true one, or this many times less."""
MARGIN = 0.1
"""Or 1/ETX may be off by this much, since a poor link delivers few samples."""
TUNNEL_FACTOR = 1 + 150 / 96
"""The most that a round trip multiplies a tunnel's cost by (RFC 9616)."""
KEPT = 4
"""References for so many sets of costs. A doubt that passes brings an earlier set back."""

Costs = Mapping[str, Mapping[str, int]]
"""For each node, the cost that it reports toward each neighbour, in millionths."""


@dataclass(frozen=True, repr=False)
class Range:
    """What a mismatch expects of a measured cost."""

    least: float
    most: float

    def __repr__(self) -> str:
        return f"{self.least:.3g} " + ("or more" if self.most == inf else f"to {self.most:.3g}")


def band(delivery: float) -> tuple[float, float]:
    """Return the least and most ETX that pass, if this share of frames gets there and back."""
    best = min(max(delivery * FACTOR, delivery + MARGIN), 1.0)
    worst = min(delivery / FACTOR, delivery - MARGIN)
    return 1 / best, 1 / worst if worst > 0 else inf


def reported_costs(status: object) -> dict[str, int]:
    """Return the costs in force at a node, leaving out any that is no cost."""
    costs = {}
    for neighbour, row in _neighbours(status).items():
        with suppress(ValueError):
            costs[neighbour] = parse_cost(as_number(row.get("cost")) or 0)
    return costs


def reported_link(status: object, neighbour: str) -> dict[str, Any]:
    """Return what a node says of the link that it uses to a neighbour; empty if nothing."""
    row = _neighbours(status).get(neighbour, {})
    listed = row.get("links")
    links = [link for link in listed if isinstance(link, dict)] if isinstance(listed, list) else []
    in_use = (link for link in links if link.get("cost") == row.get("cost"))
    return next(in_use, links[0] if links else {})


def is_measured(link: Mapping[str, Any]) -> bool:
    return link.get("type") in ("wireless", "tunnel")


def _neighbours(status: object) -> dict[str, dict[str, Any]]:
    table = status.get("neighbours") if isinstance(status, dict) else None
    rows = table.items() if isinstance(table, dict) else ()
    return {neighbour: row for neighbour, row in rows if isinstance(row, dict)}


class MeasuredLinks:
    """The truth about a network's links, and the right answers for what nodes make of them.

    `topology` has the configured costs and the true qualities. `losses` is what a sender drops on
    top of that, by (sender, receiver), and `loss` what it drops on any other link.
    """

    def __init__(
        self,
        topology: Topology,
        mode: str = "full",
        score: str = "volume",
        traffic: Mapping[str, float] | None = None,
        *,
        loss: float = 0.0,
        losses: Mapping[tuple[str, str], float] | None = None,
        cache: BlockCache | None = None,
    ) -> None:
        self.topology = topology
        self._settings = mode, score, traffic, cache or BlockCache()
        self._loss, self._losses = loss, losses or {}
        self._references: list[Expected] = []

    def in_force(self, reported: Costs) -> Topology:
        """Return the topology with the reported costs on its measured links.

        Any other link keeps its configured cost, so a node that reports another is not exact.
        """
        topology = self.topology.copy()
        for a, b in self.topology.links():
            if self._type(a, b) == "wired":
                continue
            ends = [(x, y) for x, y in ((a, b), (b, a)) if y in reported.get(x, ())]
            for x, y in ends:
                topology.costs[x][y] = reported[x][y]
            if not ends and self._is_weak(a, b):
                topology.remove_link(a, b)
        return topology

    def expected(self, reported: Costs) -> Expected:
        """Return the answers for these costs: the same object as before, if they are recent."""
        topology = self.in_force(reported)
        found = next((e for e in self._references if e.neighbours == topology.costs), None)
        found = found or reference(topology, *self._settings)
        self._references = [found, *(e for e in self._references if e is not found)][:KEPT]
        return found

    def check(self, node: str, status: object) -> list[Mismatch]:
        """Return the node's measured links that are missing, not ready, or outside their band."""
        costs = reported_costs(status)
        return [
            Mismatch(node, f"neighbours[{neighbour}]{field}", expected, reported)
            for neighbour in self.topology.costs[node]
            if self._type(node, neighbour) != "wired"
            for field, expected, reported in self._faults(
                node, neighbour, costs.get(neighbour), reported_link(status, neighbour)
            )
        ]

    def _faults(
        self, a: str, b: str, cost: int | None, link: dict[str, Any]
    ) -> Iterator[tuple[str, object, object]]:
        kind, configured = self._type(a, b), self.topology.costs[a][b]
        if cost is None:
            if not self._is_weak(a, b):
                yield "", PRESENT, MISSING
        elif "type" not in link:  # an earlier release, which measures nothing
            if cost != configured:
                yield ".cost", configured / UNIT, cost / UNIT
        elif link["type"] != kind:
            yield ".type", kind, link["type"]
        elif link.get("on_probation") is True:
            if not self._is_weak(a, b):
                yield ".on_probation", False, True
        else:
            least, most = 1.0, TUNNEL_FACTOR
            if kind == "wireless":
                least, most = band(self._delivery(a, b, link.get("measured_by") == "unicast"))
            cost -= DOUBT if link.get("doubted") is True else 0
            if not configured * least - 1 <= cost <= configured * most + 1:
                yield (
                    ".cost",
                    Range(configured * least / UNIT, configured * most / UNIT),
                    cost / UNIT,
                )

    def _type(self, a: str, b: str) -> str:
        return self.topology.link_type(a, b)

    def _delivery(self, a: str, b: str, unicast: bool = False) -> float:
        """Return the true share of frames that get there and back: 1/ETX."""
        share = 1.0
        for way in (a, b), (b, a):
            quality = self.topology.qualities.get(way, 1.0)
            share *= unicast_delivery(quality) if unicast else quality
            share *= 1 - self._losses.get(way, self._loss)
        return share

    def _is_weak(self, a: str, b: str) -> bool:
        """Delivering nothing is within such a link's band, so it may come and go."""
        return self._type(a, b) == "wireless" and self._delivery(a, b) <= MARGIN
