"""Gateway load: Maccari's Definition 1, where all traffic goes to the nearest gateway.

A node that is no gateway splits its own traffic, and all that it receives, equally over its next
hops toward the nearest gateways. While nodes disagree about which those are, such hops can form a
loop. So each amount comes with its sender's distance, and counts only if that is above our own.
"""

from collections.abc import Collection
from math import fsum
from typing import Any

from meshnode.protocol.routes.routing import UNREACHABLE, Router
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import MAX_AMOUNT, UPLINK, Record
from meshnode.protocol.session.sync import UPLINKS


class Uplink:
    def __init__(self, node_id: str, traffic: float, router: Router[Any]) -> None:
        self._id = node_id
        self._traffic = traffic
        self._router = router
        self._neighbours: list[Neighbour] = []
        self._hops: set[str] = set()
        self._distance, self._out = 0, 0.0
        self.load: float | None = 0.0
        """None: some node passes no amounts on, so the sum here may lack any part."""
        self.stale = False

    def sent_to(self, neighbour: str) -> float | None:
        if self.load is None:
            return None
        return self._out if neighbour in self._hops else 0.0

    def set_neighbours(self, neighbours: list[Neighbour], new_links: list[Link]) -> None:
        self._neighbours = neighbours
        for link in new_links:
            if link.id in self._hops:
                link.outbox.mark(UPLINKS, [""])

    def receive(self, link: Link, record: Record, now: float) -> None:
        link.heard[UPLINK][""] = record
        self.stale = True

    def record(self, link: Link, key: str) -> Record:
        amount = (self._distance, self._out) if link.id in self._hops else (0, 0.0)
        return (UPLINK, "", *amount)

    def update(self, gateways: Collection[str], ignorant: Collection[str]) -> bool:
        """`ignorant` nodes do not know this metric. Return whether `load` changed."""
        self.stale = False
        routes = self._router.routes
        ways = [routes[key] for key in sorted(gateways) if key in routes]
        distance = min((way.distance for way in ways), default=UNREACHABLE)
        hops = {hop.id for way in ways if way.distance == distance for hop in way.next_hops}
        received = out = 0.0
        if hops:
            heard = [r for n in self._neighbours if (r := n.link.heard[UPLINK].get(""))]
            received = min(fsum(r[3] for r in heard if r[2] > distance), MAX_AMOUNT)
            out = min((self._traffic + received) / len(hops), MAX_AMOUNT)
        if hops != self._hops or (hops and (distance, out) != (self._distance, self._out)):
            for neighbour in self._neighbours:  # by id, since a hop may have a new session
                if neighbour.id in hops or neighbour.id in self._hops:
                    neighbour.mark(UPLINKS, "")
            self._hops, self._distance, self._out = hops, distance, out
        unknown = distance != UNREACHABLE and any(
            key in routes and routes[key].next_hops for key in ignorant
        )
        former, self.load = self.load, None if unknown else received
        return self.load != former
