"""Bellman-Ford with all equal-cost next hops, kept loop-free as in Babel (RFC 8966).

Order offers by (-seqno, distance). A node's *feasibility distance* is the best it has ever
offered, and it uses only offers that are strictly better. Along any chain of next hops the
feasibility distance therefore falls, however stale the offers are, so no chain closes a loop.

A next hop stays usable when its distance rises, as it does whenever a radio link gets worse: its
feasibility distance has not risen with it. So a dearer path is never lost on the way to a better.

A node whose shortest path is infeasible asks the origin for a higher seqno. Unlike Babel it also
asks when that path merely ties, since centrality needs every equal-cost next hop. A node with no
feasible path at all first tries the quicker way of drain.py.
"""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar, cast

from meshnode.cost import format_cost
from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import HIGH_SEQNO, MAX_DESTINATIONS, MAX_SEQNO, SEQNO_STEP
from meshnode.protocol.session import records, sync
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import MAX_DISTANCE, Record

UNREACHABLE = MAX_DISTANCE + 1


class Route:
    __slots__ = (
        "asked",
        "distance",
        "feasible_distance",
        "feasible_seqno",
        "next_hops",
        "seqno",
        "wanted",
    )

    # What a route without amounts reads as. `FlowRoute` holds real ones.
    paths = 1.0
    load = 0.0
    dependency = 0.0
    load_out = 0.0
    dependency_out = 0.0

    def __init__(self) -> None:
        self.seqno = self.feasible_seqno = self.wanted = 0
        self.distance = self.feasible_distance = UNREACHABLE
        self.next_hops: tuple[Neighbour, ...] = ()
        self.asked: tuple[Neighbour, int] | None = None

    def is_feasible(self, seqno: int, distance: int) -> bool:
        """Babel's feasibility condition: the offer is better than any that we ever made."""
        return seqno > self.feasible_seqno or (
            seqno == self.feasible_seqno and distance < self.feasible_distance
        )


R = TypeVar("R", bound=Route)


class Router(Generic[R]):
    """A distance vector that counts hops, and in which a node takes part only if it `originate`s.

    A node has two. This one spreads the names of the critical nodes. `FlowRouter` adds link costs
    and amounts, and finds the routes to all nodes.
    """

    OFFER = records.CRITICAL
    RETRACTION = records.NOT_CRITICAL
    REQUEST = records.CRITICAL_REQUEST
    LANE = sync.CRITICALS
    REQUEST_LANE = sync.CRITICAL_REQUESTS

    def __init__(self, node_id: str, journal: Journal) -> None:
        self._id = node_id
        self._journal = journal
        self._own = self._new_route()
        self.routes: dict[str, R] = {node_id: self._own}
        self.stale: dict[str, None] = {}
        """Destinations whose route must be selected again."""
        self.lost: dict[str, float] = {}
        """When each unreachable destination became so, oldest first."""
        self.changes = 0
        """Counts changes of distance or next hops."""
        self.repairs = 0
        """Counts routes that were found, were lost or got worse, and requests."""
        self._neighbours: list[Neighbour] = []
        self._offers: list[tuple[Neighbour, int, dict[str, Any]]] = []
        self._boots: dict[Neighbour, int] = {}
        self._restarted: set[Neighbour] = set()  # since the last update
        self.refused = False
        """Some offer has found no room in `routes`."""

    def reachable(self) -> Iterable[tuple[str, R]]:
        return ((key, route) for key, route in self.routes.items() if route.next_hops)

    def originate(self, present: bool) -> None:
        distance = 0 if present else UNREACHABLE
        if self._own.distance != distance:
            self._own.distance = distance
            self._tell_all(self._id)

    def set_neighbours(self, neighbours: list[Neighbour], new_links: list[Link]) -> None:
        self._neighbours = neighbours
        former, self._boots = self._boots, {n: n.link.boot for n in neighbours}
        self._restarted |= {n for n, boot in self._boots.items() if former.get(n) != boot}
        self._offers = [(n, self._cost(n), n.link.heard[self.OFFER]) for n in neighbours]
        for link in new_links:
            link.outbox.mark(self.LANE, (key for key, _ in self.reachable()))
            if self._own.distance == 0:
                link.outbox.mark(self.LANE, [self._id])
        for _, _, offers in self._offers:
            self.stale.update(dict.fromkeys(offers))
        for key, route in self.routes.items():
            route.asked = None  # the link that carried the request may be gone
            self.stale[key] = None

    def cost_changed(self, neighbour: Neighbour) -> None:
        for place, (each, former, offers) in enumerate(self._offers):
            if each is neighbour and (cost := self._cost(neighbour)) != former:
                self._offers[place] = (neighbour, cost, offers)
                least = min(cost, former)
                for key, offer in offers.items():
                    route = self.routes.get(key)
                    if route is None or offer[3] + least <= route.distance:
                        self.stale[key] = None

    def receive_offer(self, link: Link, record: Record, now: float) -> None:
        if self._has_room(link.heard[self.OFFER], record[1], now, link):
            link.heard[self.OFFER][record[1]] = record
            self.stale[record[1]] = None

    def receive_retraction(self, link: Link, record: Record, now: float) -> None:
        if link.heard[self.OFFER].pop(record[1], None):
            self.stale[record[1]] = None

    def receive_request(self, link: Link, record: Record, now: float) -> None:
        _, key, seqno = record
        route = self.routes.get(key)
        if route is None or seqno <= route.wanted:
            return
        if seqno > max(route.seqno, HIGH_SEQNO) + SEQNO_STEP:
            text = f"{link.id!r} asks for a seqno of {key!r} that no mesh reaches"
            self._journal.refuse("refused_requests", text, now)
        else:
            route.wanted = seqno
            self.stale[key] = None

    def record(self, link: Link, key: str) -> Record | None:
        if key == link.id:
            return None
        route = self.routes.get(key)
        if route is None or route.distance == UNREACHABLE:
            return (self.RETRACTION, key)
        return (self.OFFER, key, route.seqno, route.distance)

    def request(self, link: Link, key: str) -> Record | None:
        route = self.routes.get(key)
        return (self.REQUEST, key, route.wanted) if route and route.asked else None

    def update(self, now: float) -> list[str]:
        """Select the stale routes again, and return the destinations whose next hops changed."""
        stale, self.stale = self.stale, {}
        moved = []
        for key in stale:
            route = self.routes.get(key) or self._add(key, now)
            if route is self._own:
                # Jumping, not counting up, lets a restarted node regain its old seqno at once.
                if route.wanted > route.seqno:
                    route.seqno = route.wanted
                    self._tell_all(key)
            elif route is not None:
                seqno, distance, next_hops = route.seqno, route.distance, route.next_hops
                self._select(key, route, now)
                self._selected(key, route, seqno, distance, next_hops, now)
                self.changes += route.distance != distance or route.next_hops != next_hops
                found = route.distance < distance == UNREACHABLE
                self.repairs += found or route.distance > distance
                if route.next_hops != next_hops:
                    moved.append(key)
                    if not route.next_hops:
                        self.lost[key] = now
                    elif not next_hops:
                        del self.lost[key]
        self._restarted.clear()
        return moved

    def forget(self, before: float, suspects_before: float | None = None) -> list[str]:
        """Free destinations lost before then, once no neighbour can still be routing through us.

        Some are in the way, and go by the second time: all while there is no room, and those with
        a seqno so high that their origin may refuse to match it.
        """
        gone, full = [], len(self.routes) >= MAX_DESTINATIONS
        soon = before if suspects_before is None else max(before, suspects_before)
        for key, since in self.lost.items():
            if since > soon:
                break
            route = self.routes[key]
            suspect = full or max(route.wanted, route.feasible_seqno) > HIGH_SEQNO
            if since > before and not suspect:
                continue
            if not any(k.outbox.owes(self.LANE, key) for n in self._neighbours for k in n.links):
                gone.append(key)
        for key in gone:
            del self.lost[key], self.routes[key]
            self.stale[key] = None
        if self.refused and len(self.routes) < MAX_DESTINATIONS:
            self.refused = False
            for _, _, offers in self._offers:
                self.stale.update(dict.fromkeys(k for k in offers if k not in self.routes))
        return gone

    def save(self) -> list[tuple[Any, ...]]:
        return [
            (
                key,
                (r.seqno, r.feasible_seqno, r.wanted),
                [None if d == UNREACHABLE else d for d in (r.distance, r.feasible_distance)],
                [hop.id for hop in r.next_hops],
            )
            for key, r in self.routes.items()
        ]

    def restore(self, saved: Iterable[tuple[Any, ...]], now: float) -> None:
        """Take up the routes of this node's former process. Call `set_neighbours` first."""
        by_id = {neighbour.id: neighbour for neighbour in self._neighbours}
        self._restarted.clear()
        for key, seqnos, distances, hops in saved:
            route = self.routes.setdefault(key, self._new_route())
            route.seqno, route.feasible_seqno, route.wanted = seqnos
            route.distance, route.feasible_distance = (
                UNREACHABLE if d is None else d for d in distances
            )
            route.next_hops = tuple(by_id[hop] for hop in hops)
            if not hops and route is not self._own:
                self.lost[key] = now
            self.stale[key] = None
            self._tell_all(key)

    def describe(self, key: str) -> str:
        route = self.routes[key]
        if not route.next_hops:
            return f"no route to {key!r}"
        hops = ", ".join(repr(hop.id) for hop in route.next_hops)
        distance = format_cost(route.distance)
        return f"route to {key!r} by {hops}: distance {distance}, seqno {route.seqno}"

    def _new_route(self) -> R:
        return cast(R, Route())

    def _cost(self, neighbour: Neighbour) -> int:
        return 1

    def _has_room(
        self, table: dict[str, Any], key: str, now: float, link: Link | None = None
    ) -> bool:
        """`table` is the link's, or else `routes`."""
        if len(table) < MAX_DESTINATIONS or key in table:
            return True
        if link:
            link.overflowed = True
        else:
            self.refused = True
        text = f"ignoring {key!r}: {MAX_DESTINATIONS} destinations is the limit"
        self._journal.refuse("refused_destinations", text, now)
        return False

    def _add(self, key: str, now: float) -> R | None:
        offered = any(key in offers for _, _, offers in self._offers)
        if not offered or not self._has_room(self.routes, key, now):
            return None
        self.lost[key] = now
        route = self.routes[key] = self._new_route()
        return route

    def _select(self, key: str, route: R, now: float) -> None:
        best = denied = UNREACHABLE
        next_hops: list[Neighbour] = []
        lowest = denied_seqno = 0
        laggard = denied_by = None
        for neighbour, cost, offers in self._offers:
            offer = offers.get(key)
            if offer is None:
                continue
            seqno, distance = offer[2], offer[3]
            total = distance + cost
            if total > best or total > MAX_DISTANCE:
                continue
            if route.is_feasible(seqno, distance) or self._may_stay(route, neighbour, seqno):
                if total < best:
                    best, next_hops, lowest, laggard = total, [], seqno, neighbour
                elif seqno < lowest:
                    lowest, laggard = seqno, neighbour
                next_hops.append(neighbour)
            elif total < denied:
                denied, denied_seqno, denied_by = total, seqno, neighbour

        if not next_hops and self._starts_afresh(key, route, now):
            self._select(key, route, now)
            return

        # A new seqno alone is no news unless somebody waits for it, so it stops spreading here.
        # A high one must spread, because requests are judged against it.
        news = best != route.distance or route.wanted > route.seqno or lowest > HIGH_SEQNO
        route.distance, route.next_hops = best, tuple(next_hops)
        if next_hops and news:
            # Offering the lowest seqno among the next hops keeps every one of them feasible.
            route.seqno = lowest
            if lowest > route.feasible_seqno or best < route.feasible_distance:
                route.feasible_seqno, route.feasible_distance = lowest, best

        if denied_by is not None and denied <= best and (next_hops or not self._can_wait(key)):
            needed = route.feasible_seqno + (denied_seqno == route.feasible_seqno)
            route.wanted = max(route.wanted, min(needed, MAX_SEQNO))
            self._ask(key, route, denied_by)
        elif laggard is not None and route.wanted > lowest:
            self._ask(key, route, laggard)
        else:
            route.asked = None

    def _starts_afresh(self, key: str, route: R, now: float) -> bool:
        """No offer is feasible. Return whether the feasibility distance has just been wiped."""
        return False

    def _can_wait(self, key: str) -> bool:
        """Whether the route is being repaired without a new seqno."""
        return False

    def _may_stay(self, route: R, hop: Neighbour, seqno: int) -> bool:
        """A restart wipes out the feasibility distance that made the hop safe."""
        return (
            hop in route.next_hops and seqno == route.feasible_seqno and hop not in self._restarted
        )

    def _ask(self, key: str, route: R, neighbour: Neighbour) -> None:
        if route.asked != (neighbour, route.wanted):
            route.asked = (neighbour, route.wanted)
            neighbour.mark(self.REQUEST_LANE, key)
            self.repairs += 1

    def _selected(
        self,
        key: str,
        route: R,
        seqno: int,
        distance: int,
        next_hops: tuple[Neighbour, ...],
        now: float,
    ) -> None:
        """Tell the neighbours what differs from the given former values."""
        if route.seqno != seqno or route.distance != distance:
            self._tell_all(key)

    def _tell_all(self, key: str) -> None:
        for neighbour in self._neighbours:
            neighbour.mark(self.LANE, key)
