"""Repair near the failure: a route that nobody follows any more may start afresh.

A feasibility distance protects those who route through this node. So a node that has lost a route
asks each neighbour to say when it no longer does. One that thereby loses its own route asks in
turn, and answers last (a diffusing computation, as in Garcia-Luna-Aceves's DUAL). With all answers
in, the route is *drained*: its feasibility distance is wiped, and any offer will do.

Only the nodes that lost the route and their neighbours take part, where a new seqno must come all
the way from the destination. Whenever a drain is impossible or slow, the seqno still does the job.
"""

from collections.abc import Mapping
from typing import Final

from meshnode.protocol.routes.routing import UNREACHABLE, Route
from meshnode.protocol.session.link import DRAINS, Address, Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import LOST, ROUTE
from meshnode.protocol.session.sync import ROUTES
from meshnode.protocol.settings import NEVER, Timing

OPEN: Final = 0
DRAINED: Final = 1
FAILED: Final = 2

MOST_DRAINS: Final = 4
"""Of one route in one `linger`. Stale offers of a node that is gone could be tried path by path."""


class Drain:
    """Lasts from the loss of a route until it is found again or forgotten."""

    __slots__ = ("awaited", "number", "parents", "state")

    def __init__(self, number: int, parents: tuple[Neighbour, ...]) -> None:
        self.number = number
        self.parents = parents
        """The last next hops. The kernel lingers on them, so they are answered only at the end."""
        self.awaited: set[Link] = set()
        self.state = OPEN

    def has_parent(self, link: Link) -> bool:
        for parent in self.parents:  # noqa: SIM110 (a generator is slower)
            if parent.id == link.id:
                return True
        return False


class Drains:
    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self.of: dict[str, Drain] = {}
        self.patient: dict[str, float] = {}
        """Open drains that ask for no seqno yet, with when they began, oldest first."""
        self._links: list[Link] = []
        self._number = 0
        self._numbered = False  # the drains of one pass share a number, which deflates well
        self._tries: dict[str, int] = {}
        self._tries_since = -NEVER
        self._departed: dict[tuple[Address, str], tuple[float, set[str]]] = {}
        """Neighbours that may not know yet that their link has ended: until when, and the
        destinations for which they cannot be using us."""
        self._barred_until = -NEVER
        self._questions: list[tuple[Link, str]] = []

    def bar(self, now: float) -> None:
        """A resumed node does not know who has departed."""
        self._barred_until = now + self._timing.forget

    def set_links(self, links: list[Link], routes: Mapping[str, Route], now: float) -> None:
        """Call before the routes are selected again."""
        former, self._links = self._links, links
        current = set(links)
        for link in former:
            if link not in current:
                self._depart(link, routes, now)
        if self._departed:
            for link in current.difference(former):  # its answers show that the old session is over
                self._departed.pop((link.address, link.id), None)

    def begin(self, key: str, parents: tuple[Neighbour, ...], offered: bool, now: float) -> None:
        """Retract the route. `offered`: the parents have yet to be told that we use them."""
        if not self._numbered:
            self._number, self._numbered = self._number + 1, True
        drain = self.of[key] = Drain(self._number, parents)
        if not self._may_drain(key, now):
            drain.state = FAILED
        patient = True
        for link in self._links:
            if drain.state == OPEN:
                if not offered and drain.has_parent(link) and not link.outbox.owes(ROUTES, key):
                    continue  # it holds no offer of ours
                drain.awaited.add(link)
                patient = patient and not link.doubted and not link.liveness.lossy
            link.outbox.pending[ROUTES][key] = None
        if patient and drain.state == OPEN:
            self.patient[key] = now

    def finish(self, key: str, route: Route) -> bool:
        """If the last answer has come, wipe the route's past and return True."""
        drain = self.of.get(key)
        if drain is None or drain.state != OPEN or drain.awaited:
            return False
        route.seqno = route.feasible_seqno = route.wanted = 0
        route.distance = route.feasible_distance = UNREACHABLE
        self._close(key, drain, DRAINED)
        return True

    def end(self, key: str) -> None:
        """The route is found, or forgotten."""
        if self.of.pop(key, None):
            self.patient.pop(key, None)

    def lose_patience(self, begun_before: float) -> list[str]:
        """Return the routes that should now ask for a seqno too."""
        keys = []
        for key, begun in self.patient.items():
            if begun > begun_before:
                break
            keys.append(key)
        for key in keys:
            del self.patient[key]
        return keys

    def tidy(self, now: float) -> None:
        if self._departed:
            self._departed = {who: each for who, each in self._departed.items() if each[0] > now}
        if self._tries and now > self._tries_since + self._timing.linger:
            self._tries = {}

    # Questions and answers.

    def question(self, link: Link, key: str) -> int:
        drain = self.of.get(key)
        return drain.number if drain and link in drain.awaited else 0

    def answered(self, link: Link, key: str, answer: int) -> bool:
        """Return whether the route must be selected again."""
        drain = self.of.get(key)
        if drain is None or drain.number != abs(answer) or link not in drain.awaited:
            return False
        if answer < 0:
            self._close(key, drain, FAILED)
        else:
            drain.awaited.remove(link)
        return not drain.awaited

    def asked(self, link: Link, key: str) -> None:
        self._questions.append((link, key))

    def send_answers(self) -> None:
        """Call once the routes are selected."""
        self._numbered = False
        questions, self._questions = self._questions, []
        for link, key in questions:
            drain = self.of.get(key)
            if drain is None or drain.state != OPEN or not drain.has_parent(link):
                link.outbox.pending[ROUTES][key] = None

    def answer(self, link: Link, key: str, route: Route | None) -> int:
        """For a neighbour that is no next hop: its question, the negative to refuse, or 0."""
        record = link.heard[LOST].get(key)
        if record is None:
            return 0
        question: int = record[2]
        drain = self.of.get(key)
        if drain is None:
            resumed = route and not route.next_hops and route.feasible_distance != UNREACHABLE
            return -question if resumed else question
        if drain.state == DRAINED or not drain.has_parent(link):
            return question
        return -question if drain.state == FAILED else 0

    def _may_drain(self, key: str, now: float) -> bool:
        if not self._tries or now > self._tries_since + self._timing.linger:
            self._tries, self._tries_since = {}, now
        tries = self._tries[key] = self._tries.get(key, 0) + 1
        if tries > MOST_DRAINS or now < self._barred_until:
            return False
        for _, safe in self._departed.values():
            if key not in safe:
                return False
        for link in self._links:  # noqa: SIM110
            if not link.features & DRAINS:
                return False
        return True

    def _close(self, key: str, drain: Drain, state: int) -> None:
        drain.state, drain.awaited = state, set()
        self.patient.pop(key, None)
        for link in self._links:
            if drain.has_parent(link):
                link.outbox.pending[ROUTES][key] = None

    def _depart(self, link: Link, routes: Mapping[str, Route], now: float) -> None:
        """A neighbour that was nearer to a destination than we cannot have turned to us."""
        offers = link.heard[ROUTE]
        safe: set[str] = set()
        for key, route in routes.items():
            drain, offer = self.of.get(key), offers.get(key)
            if (
                (offer and route.is_feasible(offer[2], offer[3]))
                or link.id in [hop.id for hop in route.next_hops]
                or (drain and (drain.state == DRAINED or drain.has_parent(link)))
            ):
                safe.add(key)
            if drain and link in drain.awaited:
                if key in safe:
                    drain.awaited.remove(link)
                else:
                    self._close(key, drain, FAILED)
        self._departed[link.address, link.id] = now + self._timing.forget, safe
