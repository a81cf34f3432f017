"""One node, as a driver sees it: what it can be told, and what it can be asked.

A driver calls `receive` for each datagram and `tick` at `deadline()`, and after either sends
`datagrams()` and logs `events()`. Times are seconds on any monotonic clock. The links are
sensing.py's, and all that is computed from them is tables.py's.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from meshnode.core import mypyc_attr
from meshnode.protocol.conflicts import duplicate_warning, find_duplicates, mismatches
from meshnode.protocol.journal import Event, Journal
from meshnode.protocol.limits import MAX_DESTINATIONS, MAX_LINKS, MAX_PAGES_HEARD
from meshnode.protocol.schedule import Schedule
from meshnode.protocol.session import records, wire
from meshnode.protocol.session.link import Address, Link
from meshnode.protocol.session.sensing import Sensing
from meshnode.protocol.settings import NEVER, LinkType, Settings
from meshnode.protocol.summaries.summary import Scores
from meshnode.protocol.tables import Handler, Source, Tables
from meshnode.protocol.timers import Standing, hello_rates

if TYPE_CHECKING:
    from meshnode.protocol.session.auth import Keys

__all__ = ["Adjacency", "Handler", "Node", "Source", "Way", "duplicate_warning"]

PAUSE = 15.0
"""Seconds of silence that a pausing node asks for: enough for a slow router to start Python."""

ADVISE_EVERY = 5
"""Hellos between two looks at whether the links' types fit them."""


class Way(NamedTuple):
    """How a destination is reached."""

    distance: int
    next_hops: tuple[Address, ...]


class Adjacency(NamedTuple):
    id: str
    links: list[Address]
    addresses: list[bytes]
    """The IP addresses that the neighbour says it has, if both follow their kernels."""


@mypyc_attr(allow_interpreted_subclasses=True)
class Node:
    def __init__(self, settings: Settings, now: float, rng: Random) -> None:
        """`rng` draws the boot id and session tokens: outside a simulation, use SystemRandom."""
        self.settings = settings
        self.id = settings.id
        self._rng = rng
        self.keys: Keys | None = None
        """Set them before the first datagram. They can be replaced at any time."""
        self.intern: Callable[[list[records.Record]], list[records.Record]] | None = None
        """Swaps valid records for equal ones, so that nodes in one process can share memory."""
        self._begin(rng.getrandbits(32), now)

    def _begin(self, boot: int, now: float) -> None:
        settings, rng = self.settings, self._rng
        self.boot = boot
        self.changed_at = now
        """When a value that the status shows last changed."""
        self._changes = 0
        self.journal = journal = Journal(now, settings.debug)
        self._timing = settings.timing
        self.schedule = Schedule(self._timing, now + rng.random() * self._timing.hello)
        self.schedule.unsettle(now)
        self.tables = tables = Tables(settings, self.boot, journal, self.schedule)
        self.sensing = Sensing(
            settings, self.boot, journal, tables.sources, rng, self._link_changed
        )
        # For the status, the simulator's checks and tests. The runtime asks instead.
        self.neighbours, self.neighbourhood = tables.neighbours, tables.neighbourhood
        self.router, self.criticals = tables.router, tables.criticals
        self.directory, self.dance = tables.directory, tables.dance
        self.following = tables.following
        self.duplicates: list[str] = []
        """Ids that two nodes are using, as far as this node can see."""
        self._awake_at = self._advise_at = now
        self._tuned_at = 0  # a revision
        self.hello_rate = 1.0
        """The multiple of the uniform rate that this node's hellos have, or are coming to."""

    # What the node is told about its own links.

    def add_peer(self, address: Address, cost: int, now: float, kind: LinkType = "wired") -> None:
        """Talk to this address, or change the cost or type of the link to it."""
        self.sensing.add_peer(address, cost, now, kind)

    def remove_peer(self, address: Address, now: float, why: str = "no longer a peer") -> None:
        self.sensing.remove_peer(address, why, now)

    def add_interface(
        self, group: Address, cost: int, now: float, kind: LinkType = "wired"
    ) -> None:
        """Look for neighbours at this multicast address, or change its interface's cost or type."""
        self.sensing.add_interface(group, cost, now, kind)

    def remove_interface(self, name: str, now: float, why: str = "its interface is down") -> None:
        self.sensing.remove_interface(name, why, now)

    def set_prefixes(self, prefixes: Iterable[bytes], now: float) -> None:
        """Announce these and no others. ValueError: they are too many."""
        self.tables.set_prefixes(prefixes, now)

    def follow(self, routes: Mapping[str, Mapping[str, float]], now: float) -> None:
        """Compute `routed_load` along these routes: by destination, each neighbour's share."""
        assert self.following, "needs Settings.follow"
        for key in self.following.shares.keys() - routes.keys():
            self.following.follow(key, None)
        for key, shares in routes.items():
            self.following.follow(key, shares)
        self.followed_routes_changed(now)

    def set_addresses(self, addresses: Collection[bytes]) -> None:
        """Tell following neighbours the IP addresses by which their kernels know this node."""
        assert self.following, "needs Settings.follow"
        self.following.set_addresses(addresses)

    def followed_routes_changed(self, now: float) -> None:
        """Call after telling `following` anything directly."""
        self.tables.revision += 1
        self.schedule.want_centrality(now)
        self.schedule.unsettle(now)

    def close(self, now: float) -> None:
        """Say goodbye. Send `datagrams()` and then drop the node."""
        self.sensing.end_all("this node is stopping", now)

    def pause(self, now: float) -> bytes:
        """Return the state for `resume`. Send `datagrams()` and then drop the node."""
        from meshnode.protocol import handover

        self.tables.route_pass(now)
        self.tables.centrality_pass(now)
        self.sensing.promise(max(PAUSE, self.schedule.interval))
        for link in list(self.sensing.links.values()) * 3:  # nothing acknowledges a hello
            link.send_short(wire.HELLO)
        return handover.save(self.boot, self.sensing, self.tables, now)

    def resume(self, state: bytes, now: float) -> None:
        """Carry on the sessions of a paused node. Call it first, and use a state only once.

        ValueError says why the state does not fit, and leaves the node new.
        """
        from meshnode.protocol import handover

        saved, new_boot = handover.read(state, self.settings), self.boot
        try:
            self._begin(saved["boot"], now)
            handover.restore(saved, self.sensing, self.tables, now)
        except (KeyError, TypeError, ValueError, wire.Malformed) as error:
            self._begin(new_boot, now)
            raise ValueError(f"it is damaged: {error!r}") from None
        self.schedule.hello_at = now  # ends the pause that the neighbours were promised

    # The driver's calls.

    def receive(self, data: bytes, source: Address, now: float) -> None:
        self._wake(now)
        counters = self.journal.counters
        counters["datagrams_received"] += 1
        counters["bytes_received"] += len(data)
        if self.keys is not None:
            if (verified := self.keys.verify(data)) is None:
                text = f"dropped a datagram from {source} that no key of ours signed"
                self.journal.refuse("bad_mac", text, now)
                return
            data = verified
        try:
            delivery = self.sensing.receive(wire.decode(data), source, now, self.directory.check)
        except wire.OtherVersion as version:  # mypyc gives a name one type, so it is not `error`
            self.journal.refuse("other_version", f"{source} speaks {version}", now)
        except wire.Malformed as error:
            self.journal.refuse("malformed", f"dropped a datagram from {source}: {error}", now)
        else:
            if delivery:
                link, received = delivery
                self.tables.receive(link, self.intern(received) if self.intern else received, now)

    def tick(self, now: float) -> None:
        self._wake(now)
        schedule, tables = self.schedule, self.tables
        if now - schedule.next() > self._timing.grace or schedule.lag:
            self.sensing.promise(schedule.promise(now))
            if schedule.lag:
                self.sensing.shared.busy(now)
        while now >= schedule.turn_at:
            self.sensing.say_hello_in_turn(schedule.next_turn(), now)
        if now >= schedule.hello_at:
            self._hello(now)
        if now >= schedule.centrality_at or now >= schedule.settle_at:
            tables.route_pass(now)
            tables.centrality_pass(now)
            if now >= schedule.settle_at:
                tables.settle_pass(now, min(self.duplicates, default=None))
        elif now >= schedule.route_at:
            tables.route_pass(now)
        if now >= schedule.share_at:
            if tables.router.stale or schedule.route_at != NEVER:
                tables.route_pass(now)
            tables.share_pass(now)
        if (changes := tables.changes) != self._changes:
            self._changes, self.changed_at = changes, now
        self.sensing.service(now)

    def deadline(self) -> float:
        return min(self.schedule.next(), self.sensing.deadline())

    def datagrams(self) -> list[tuple[bytes, Address]]:
        shared = self.sensing.shared
        outgoing = shared.outgoing
        if outgoing:
            shared.outgoing = []
            if self.keys is not None:
                outgoing = [(self.keys.sign(data), to) for data, to in outgoing]
            self.journal.counters["datagrams_sent"] += len(outgoing)
            self.journal.counters["bytes_sent"] += sum([len(data) for data, _ in outgoing])
            return outgoing
        return []

    def events(self) -> list[Event]:
        events, self.journal.events = self.journal.events, []
        return events

    def moved(self) -> list[str]:
        """Destinations whose next hops or summary changed since the last call."""
        moved, self.tables.moved = self.tables.moved, {}
        return list(moved)

    # What the node knows.

    @property
    def revision(self) -> int:
        """Rises whenever a value that the status shows may have changed."""
        return self.tables.revision

    @property
    def settled(self) -> bool:
        """Nothing is left to compute, send or have acknowledged."""
        return (
            self.schedule.idle
            and not self.router.held
            and not self.router.refused
            and not self.directory.unvouched
            and all(k.outbox.idle and not k.overflowed for k in self.sensing.links.values())
        )

    def scores(self) -> Scores:
        return self.tables.scores()

    def way_to(self, destination: str, prefix: bytes | None = None) -> Way | None:
        """With one of its prefixes, only the next hops that have a route to that."""
        route = self.router.routes.get(destination)
        hops, overflow = route.next_hops if route else (), self.tables.overflow
        if prefix and prefix in overflow.places.get(destination, ()):
            summary = self.directory.get(destination)
            if not summary or prefix not in summary.prefixes:
                hops = tuple(hop for hop in hops if overflow.carries(hop, destination, prefix))
        if prefix and (behind := self.directory.behind(destination)):
            hops = tuple(h for h in hops if h not in behind or prefix in behind[h])
        if route is None or not hops:
            return None
        return Way(route.distance, tuple([hop.link.address for hop in hops]))

    def prefixes_of(self, origin: str) -> tuple[bytes, ...] | None:
        """None: its summary has not come."""
        return self.tables.prefixes_of(origin)

    @property
    def degree(self) -> int:
        return len(self.neighbours)

    @property
    def network_size(self) -> int:
        """The nodes that this one knows of, itself and recently lost ones included."""
        return len(self.router.routes)

    def has_link(self, address: Address | None) -> bool:
        return address in self.sensing.links

    def hears_us(self, address: Address) -> bool:
        """Whether a link proves that unicast arrives there. A radio's lives on multicast alone."""
        link = self.sensing.links.get(address)
        return link is not None and link.kind != "wireless"

    def adjacencies(self) -> Iterator[Adjacency]:
        for key, neighbour in self.neighbours.items():
            addresses = list(map(bytes.fromhex, neighbour.link.heard[records.ADDRESS]))
            yield Adjacency(key, [link.address for link in neighbour.links], addresses)

    @property
    def adjacency_revision(self) -> int:
        """In a following node, rises whenever `adjacencies` may have changed."""
        return self.following.address_changes if self.following else 0

    @property
    def followed_loops(self) -> list[str]:
        """Destinations toward which the followed routes loop."""
        return self.following.loops if self.following else []

    def mismatches(self, link: Link) -> list[str]:
        """How this neighbour's settings make values wrong."""
        return mismatches(link, self.settings)

    def _wake(self, now: float) -> None:
        # After a long stall the others have forgotten what kept our routes loop-free.
        stalled, self._awake_at = now - self._awake_at, now
        if stalled > self._timing.forget / 2:
            self.sensing.end_all(f"this node was stalled for {stalled:.0f} s", now)

    def _link_changed(self, link: Link, up: bool, now: float) -> None:
        if up and not self.neighbours.has_link(link):
            for warning in self.mismatches(link):
                self.journal.log("warning", warning, now)
        self.tables.link_changed(link, up, now)

    def _hello(self, now: float) -> None:
        if self._tuned_at != self.revision:
            self._tune(now)
        steady = self.settings.timers == "repair" and self.schedule.rate == self.hello_rate
        in_turns = steady and self.hello_rate > 1
        self.schedule.said_hello(now, self.hello_rate)
        self.sensing.promise(self.schedule.promise(now))  # so the hello announces any new interval
        self.schedule.take_turns(self.sensing.say_hello(now, in_turns))
        if now >= self._advise_at:
            self._advise_at = now + ADVISE_EVERY * self._timing.hello
            self.sensing.log_warnings(now)
        self.sensing.tidy(now, _has_room)
        self.tables.tidy(now)
        if self.duplicates or self.directory.disputed or len(self.sensing.links) > self.degree:
            self._note_duplicates(find_duplicates(self.tables, now), now)

    def _tune(self, now: float) -> None:
        """Take a new share of the hellos, once the summaries have stopped changing."""
        if self.settings.timers == "uniform" or self.settings.mode == "local":
            self._tuned_at = self.revision
        elif self.sensing.measures:  # its hellos are the neighbours' samples
            self._tuned_at, self.hello_rate = self.revision, 1.0
        elif now - self.changed_at >= self._timing.hello:
            self._tuned_at = self.revision
            summaries = self.tables.summaries().values()
            standings = [
                Standing(s.scores.degree, s.scores.load, s.scores.stranded_load, s.traffic)
                for s in summaries
                if s and s.scores
            ]
            if len(standings) == len(summaries):
                self.hello_rate = hello_rates(standings, self.settings.timers)[0]

    def _note_duplicates(self, duplicates: list[str], now: float) -> None:
        if duplicates != self.duplicates:
            for key in duplicates:
                if key not in self.duplicates:
                    self.journal.log("warning", duplicate_warning(key), now)
            self.duplicates = duplicates
            self.schedule.unsettle(now)


def _has_room(link: Link) -> bool:
    """Whether the neighbour has taken back so much that it is worth hearing its state again."""
    pages = sum(map(len, link.heard[records.PREFIXES].values()))
    return (
        max(map(len, link.heard.values())) < MAX_DESTINATIONS / 2
        and len(link.heard[records.MEMBER]) < MAX_LINKS / 2
        and pages < MAX_PAGES_HEARD / 2
    )
