"""Load (Maccari et al., Algorithm 2) and betweenness (Crescenzi et al.) on the next-hop graph.

Toward each destination, the number of shortest paths σ travels outward with the distance, and two
amounts travel back. A node sends each of its next hops

    load        (own traffic + load received) / number of next hops
    dependency  (1 + δ) / σ,  where δ = σ · (dependency received)

Its load and betweenness are what it receives, and δ, summed over destinations and halved. Each
value is recomputed from the stored inputs with `fsum`, so neither the order in which they came
nor their history leaves a trace.

A next hop gets these amounts *instead of* an offer, which it could not use (poisoned reverse).
"""

from collections.abc import Callable, Iterable
from math import fsum
from typing import Any

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_PATHS
from meshnode.protocol.routes.drain import Drains
from meshnode.protocol.routes.routing import UNREACHABLE, Route, Router
from meshnode.protocol.session import records, sync
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import (
    ANSWER,
    FLOW,
    LOST,
    MAX_AMOUNT,
    NO_ROUTE,
    ROUTE,
    Record,
)
from meshnode.protocol.settings import Timing


class FlowRoute(Route):
    __slots__ = ("dependency", "dependency_out", "load", "load_out", "paths")

    def __init__(self) -> None:
        super().__init__()
        self.paths = 1.0
        """σ."""
        self.load = self.dependency = 0.0
        """This node's own, toward this destination."""
        self.load_out = self.dependency_out = 0.0
        """What each next hop is sent."""


class FlowRouter(Router[FlowRoute]):
    OFFER = ROUTE
    RETRACTION = NO_ROUTE
    REQUEST = records.REQUEST
    LANE = sync.ROUTES
    REQUEST_LANE = sync.REQUESTS

    def __init__(
        self, node_id: str, journal: Journal, traffic: float, timing: Timing | None = None
    ) -> None:
        super().__init__(node_id, journal)
        self.drains = Drains(timing or Timing())
        self._links_changed = False
        self._traffic = traffic
        self._flows: list[dict[str, Record]] = []
        self.unsummed: dict[str, None] = {}
        """Destinations whose σ or amounts must be computed again."""
        self.held: dict[str, float] = {}
        """Since when amounts for a destination have been held back, oldest first."""
        self.on_first_flow: Callable[[Link, str], None] = lambda link, key: None
        """Called when a neighbour begins to reach a destination through this node."""
        self.originate(True)

    @property
    def load(self) -> float:
        return fsum(route.load for _, route in self.reachable()) / 2

    @property
    def betweenness(self) -> float:
        return fsum(route.dependency for _, route in self.reachable()) / 2

    def load_sent(self) -> dict[str, float]:
        """Return what is sent to each next hop, halved like the load."""
        amounts: dict[str, list[float]] = {}
        for _, route in self.reachable():
            for hop in route.next_hops:
                amounts.setdefault(hop.id, []).append(route.load_out)
        return {key: fsum(each) / 2 for key, each in amounts.items()}

    def set_neighbours(self, neighbours: list[Neighbour], new_links: list[Link]) -> None:
        super().set_neighbours(neighbours, new_links)
        self._flows = [neighbour.link.heard[FLOW] for neighbour in neighbours]
        self._links_changed = True

    def receive_offer(self, link: Link, record: Record, now: float) -> None:
        key, offers = record[1], link.heard[ROUTE]
        former = offers.get(key)
        if former is None:
            link.heard[FLOW].pop(key, None)
            link.heard[LOST].pop(key, None)
            route = self.routes.get(key)
            if route and route.asked and route.asked[0].id == link.id:
                route.asked = None  # it may have started afresh, and forgotten the request
            super().receive_offer(link, record, now)
        else:
            offers[key] = record
            self.stale[key] = None

    def receive_flow(self, link: Link, record: Record, now: float) -> None:
        key, flows = record[1], link.heard[FLOW]
        if link.heard[ROUTE].pop(key, None):
            self.stale[key] = None
        if self._has_room(flows, key, now, link):
            if key not in flows:
                link.heard[LOST].pop(key, None)
                self.on_first_flow(link, key)
            flows[key] = record
            self.unsummed[key] = None

    def receive_retraction(self, link: Link, record: Record, now: float) -> None:
        super().receive_retraction(link, record, now)
        link.heard[LOST].pop(record[1], None)
        if link.heard[FLOW].pop(record[1], None):
            self.unsummed[record[1]] = None

    def receive_lost(self, link: Link, record: Record, now: float) -> None:
        _, key, question, answer = record
        former = link.heard[LOST].get(key)
        self.receive_retraction(link, record, now)
        if question and self._has_room(link.heard[LOST], key, now, link):
            link.heard[LOST][key] = record
            if former is None or former[2] != question:
                self.drains.asked(link, key)
                self.stale[key] = None
        if answer and self.drains.answered(link, key, answer):
            self.stale[key] = None

    def receive_answer(self, link: Link, record: Record, now: float) -> None:
        _, key, seqno, distance, paths, answer = record
        self.receive_offer(link, (ROUTE, key, seqno, distance, paths), now)
        if self.drains.answered(link, key, answer):
            self.stale[key] = None

    def record(self, link: Link, key: str) -> Record | None:
        if key == link.id:
            return None
        route = self.routes.get(key)
        if route is None or route.distance == UNREACHABLE:
            question, answer = self.drains.question(link, key), self.drains.answer(link, key, route)
            return (LOST, key, question, answer) if question or answer else (NO_ROUTE, key)
        for hop in route.next_hops:
            if hop.id == link.id:
                return (FLOW, key, route.load_out, route.dependency_out)
        if asked := link.heard[LOST].get(key):
            return (ANSWER, key, route.seqno, route.distance, route.paths, asked[2])
        return (ROUTE, key, route.seqno, route.distance, route.paths)

    def update(self, now: float) -> list[str]:
        if self._links_changed:
            self._links_changed = False
            links = [link for neighbour in self._neighbours for link in neighbour.links]
            self.drains.set_links(links, self.routes, now)
        moved = super().update(now)
        self.drains.send_answers()
        return moved

    def lose_patience(self, begun_before: float) -> None:
        self.stale.update(dict.fromkeys(self.drains.lose_patience(begun_before)))

    def forget(self, before: float, suspects_before: float | None = None) -> list[str]:
        gone = super().forget(before, suspects_before)
        for key in gone:
            if key in self.drains.of:
                self.drains.end(key)
                self._tell_all(key)  # so that they drop our question
        return gone

    def restore(self, saved: Iterable[tuple[Any, ...]], now: float) -> None:
        super().restore(saved, now)
        self.drains.bar(now)

    def update_flows(self, now: float, held_before: float) -> None:
        """Compute what is unsummed and send what changed. Call `update` first.

        Amounts are held back until every neighbour has spoken of the destination, so that in a
        cold start each is sent once, from the leaves inward, and not once per level beneath it.
        """
        unsummed, self.unsummed = self.unsummed, {}
        for key in unsummed:
            route = self.routes.get(key)
            if route is None or not route.next_hops:
                continue
            if self._count_paths(key, route):
                self._tell_all_but_next_hops(key, route)
            changed, complete = self._sum(key, route)
            if complete and (self.held.pop(key, None) is not None or changed):
                self._tell_next_hops(key, route)
            elif changed:
                self.held.setdefault(key, now)
        while self.held and next(iter(self.held.values())) <= held_before:
            key = next(iter(self.held))
            del self.held[key]
            self._tell_next_hops(key, self.routes[key])

    def _new_route(self) -> FlowRoute:
        return FlowRoute()

    def _cost(self, neighbour: Neighbour) -> int:
        return neighbour.link.cost

    def _starts_afresh(self, key: str, route: FlowRoute, now: float) -> bool:
        if route.next_hops:
            offered = self.held.pop(key, None) is not None
            self.drains.begin(key, route.next_hops, offered, now)
            route.next_hops = ()
        return self.drains.finish(key, route)

    def _can_wait(self, key: str) -> bool:
        return key in self.drains.patient

    def _selected(
        self,
        key: str,
        route: FlowRoute,
        seqno: int,
        distance: int,
        next_hops: tuple[Neighbour, ...],
        now: float,
    ) -> None:
        if not route.next_hops:
            return
        if self.drains.of:
            self.drains.end(key)
        self.unsummed[key] = None
        if self._count_paths(key, route) or route.seqno != seqno or route.distance != distance:
            self._tell_all_but_next_hops(key, route)
        if route.next_hops != next_hops:
            self.held.setdefault(key, now)
            for hop in next_hops:
                if hop not in route.next_hops:
                    hop.mark(self.LANE, key)
            if route.distance > distance:  # our former offer is now too good to leave standing
                self._tell_next_hops(key, route)

    def _count_paths(self, key: str, route: FlowRoute) -> bool:
        hops = route.next_hops
        if len(hops) == 1:
            paths: float = hops[0].link.heard[ROUTE][key][4]
        else:
            paths = min(fsum([hop.link.heard[ROUTE][key][4] for hop in hops]), MAX_PATHS)
        changed = paths != route.paths
        route.paths = paths
        return changed

    def _sum(self, key: str, route: FlowRoute) -> tuple[bool, bool]:
        """Return whether the amounts to send changed, and whether every neighbour has spoken."""
        received = [flows[key] for flows in self._flows if key in flows]
        if not received:
            load = dependency = 0.0
        elif len(received) == 1:
            _, _, load, dependency = received[0]
        else:
            load = fsum([flow[2] for flow in received])
            dependency = fsum([flow[3] for flow in received])
        route.load, route.dependency = load, route.paths * dependency
        load_out = (self._traffic + load) / len(route.next_hops)
        dependency_out = 1 / route.paths + dependency
        if load_out + dependency_out + route.dependency > MAX_AMOUNT:
            load_out, dependency_out = min(load_out, MAX_AMOUNT), min(dependency_out, MAX_AMOUNT)
            route.dependency = min(route.dependency, MAX_AMOUNT)
        changed = load_out != route.load_out or dependency_out != route.dependency_out
        route.load_out, route.dependency_out = load_out, dependency_out
        if not changed and key not in self.held:
            return False, True
        spoken = len(received) + len([1 for _, _, offers in self._offers if key in offers])
        return changed, spoken == len(self._offers)

    def _tell_next_hops(self, key: str, route: FlowRoute) -> None:
        for hop in route.next_hops:
            hop.mark(self.LANE, key)

    def _tell_all_but_next_hops(self, key: str, route: FlowRoute) -> None:
        for neighbour in self._neighbours:
            if neighbour not in route.next_hops:
                neighbour.mark(self.LANE, key)
