"""One node: joins sensing to the algorithms, and runs them as schedule.py decides.

A driver calls `receive` for each datagram and `tick` at `deadline()`, and after either sends
`datagrams()` and logs `events()`. Times are seconds on any monotonic clock.
"""

from collections.abc import Callable
from random import Random
from typing import TYPE_CHECKING

from meshnode.protocol.journal import Event, Journal
from meshnode.protocol.metrics.bridging import bridging_coefficient, ego_betweenness
from meshnode.protocol.metrics.dance import CRITICAL, SCORES, Dance
from meshnode.protocol.metrics.stranded import stranded_load
from meshnode.protocol.metrics.two_hop import Neighbourhood
from meshnode.protocol.routes.flows import FlowRouter
from meshnode.protocol.routes.routing import Router
from meshnode.protocol.schedule import Schedule
from meshnode.protocol.session import records, sync, wire
from meshnode.protocol.session.link import Address, Link
from meshnode.protocol.session.neighbours import Neighbours
from meshnode.protocol.session.records import Record
from meshnode.protocol.session.sensing import Sensing
from meshnode.protocol.settings import Settings
from meshnode.protocol.summaries.directory import Directory
from meshnode.protocol.summaries.summary import Scores, Summary
from meshnode.protocol.timers import Standing, hello_rates

if TYPE_CHECKING:
    from meshnode.protocol.routes.following import Following
    from meshnode.protocol.session.auth import Keys

Handler = Callable[[Link, Record, float], None]
Source = Callable[[Link, str], Record | None]


class Node:
    def __init__(self, settings: Settings, now: float, rng: Random) -> None:
        """`rng` draws the boot id and session tokens: outside a simulation, use SystemRandom."""
        self.settings = settings
        self.id = settings.id
        self.boot = rng.getrandbits(32)
        self.revision = 0
        """Rises whenever a value that the status shows may have changed."""
        self.changed_at = now
        """When one last did."""
        self._changes = 0
        self.keys: Keys | None = None
        """Set them before the first datagram. They can be replaced at any time."""
        self.journal = journal = Journal(now)
        self.neighbours = Neighbours()
        self.router = FlowRouter(self.id, journal, settings.traffic)
        self.directory = Directory(self.id, self.boot, self.router, journal)
        self.neighbourhood = Neighbourhood(self.id, self.neighbours, journal)
        self.dance = Dance(self.id, self.neighbours)
        self.criticals = Router(self.id, journal)
        self.following: Following | None = None
        self.duplicates: list[str] = []
        """Ids that two nodes are using, as far as this node can see."""

        sources: dict[int, Source] = {
            sync.REQUESTS: self.router.request,
            sync.ROUTES: self.router.record,
            sync.MEMBERS: self.neighbourhood.record,
            sync.VOTES: self.dance.record,
            sync.CRITICAL_REQUESTS: self.criticals.request,
            sync.CRITICALS: self.criticals.record,
            sync.SUMMARIES: self.directory.record,
        }
        self.sensing = Sensing(settings, self.boot, journal, sources, rng, self._link_changed)
        self._handlers: dict[int, Handler] = {
            records.MEMBER: self.neighbourhood.receive,
            records.VOTE: self._receive_vote,
        }
        self._listen(self.criticals)
        if settings.mode == "full":
            self._listen(self.router)
            self._handlers[records.FLOW] = self.router.receive_flow
            self._handlers[records.SUMMARY] = self.directory.receive
            self._handlers[records.NO_SUMMARY] = self.directory.receive
            if settings.follow:
                self._follow(sources)
            if settings.prefixes:
                self.directory.publish(Summary(settings.prefixes, settings.traffic, None, None))

        self._timing = settings.timing
        self._dance_score = SCORES[settings.score]({self.id: 0})
        self._bridging: tuple[float, float] | None = None
        self._new_links: list[Link] | None = None  # a list while links have changed
        self._moved: dict[str, None] = {}
        self._awake_at = now
        self._tuned_at = 0  # a revision
        self.hello_rate = 1.0
        """The multiple of the uniform rate that this node's hellos have, or are coming to."""
        self.schedule = Schedule(self._timing, now + rng.random() * self._timing.hello)
        self.schedule.unsettle(now)

    # What the node is told about its own links.

    def add_peer(self, address: Address, cost: int, now: float) -> None:
        """Talk to this address, or change the cost of sending to it."""
        self.sensing.add_peer(address, cost, now)

    def remove_peer(self, address: Address, now: float, why: str = "no longer a peer") -> None:
        self.sensing.remove_peer(address, why, now)

    def add_interface(self, group: Address, cost: int, now: float) -> None:
        """Look for neighbours at this multicast address, or change the cost of its interface."""
        self.sensing.add_interface(group, cost, now)

    def remove_interface(self, name: str, now: float, why: str = "its interface is down") -> None:
        self.sensing.remove_interface(name, why, now)

    def followed_routes_changed(self, now: float) -> None:
        """Call after telling `following` anything."""
        self.revision += 1
        self.schedule.want_centrality(now)
        self.schedule.unsettle(now)

    def close(self, now: float) -> None:
        """Say goodbye. Send `datagrams()` and then drop the node."""
        self.sensing.end_all("this node is stopping", now)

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
        except wire.OtherVersion as error:
            self.journal.refuse("other_version", f"{source} speaks {error}", now)
        except wire.Malformed as error:
            self.journal.refuse("malformed", f"dropped a datagram from {source}: {error}", now)
        else:
            if delivery:
                link, received = delivery
                handlers = self._handlers
                for record in received:
                    if handler := handlers.get(record[0]):
                        handler(link, record, now)
                self._plan(now)

    def tick(self, now: float) -> None:
        self._wake(now)
        schedule = self.schedule
        if now - schedule.next() > self._timing.grace or schedule.lag:
            self.sensing.promise(schedule.promise(now))
        if now >= schedule.hello_at:
            self._hello(now)
        if now >= schedule.centrality_at or now >= schedule.settle_at:
            self._route_pass(now)
            self._centrality_pass(now)
            if now >= schedule.settle_at:
                self._settle_pass(now)
        elif now >= schedule.route_at:
            self._route_pass(now)
        changes = self.router.changes + self.directory.changes
        changes += self.dance.changes + self.criticals.changes
        if changes != self._changes:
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
        moved, self._moved = self._moved, {}
        return list(moved)

    # What the node knows.

    @property
    def settled(self) -> bool:
        """Nothing is left to compute, send or have acknowledged."""
        return (
            self.schedule.idle
            and not self.router.held
            and all(link.outbox.idle for link in self.sensing.links.values())
        )

    def scores(self) -> Scores:
        if self._bridging is None:
            self._bridging = (
                ego_betweenness(self.neighbourhood.ego_graph()),
                bridging_coefficient(self.neighbourhood.neighbour_degrees().values()),
            )
        return Scores(
            len(self.neighbours),
            self.router.load,
            self.router.betweenness,
            *self._bridging,
            self._dance_score,
            self.dance.role,
            self.dance.critical_node,
            stranded_load(self.id, self.router, self.directory.neighbours),
            self.following.load if self.following else None,
        )

    def _listen(self, router: Router) -> None:
        self._handlers[router.OFFER] = router.receive_offer
        self._handlers[router.RETRACTION] = router.receive_retraction
        self._handlers[router.REQUEST] = router.receive_request

    def _follow(self, sources: dict[int, Source]) -> None:
        from meshnode.protocol.routes.following import Following

        self.following = Following(self.id, self.settings.traffic, self.neighbours, self.journal)
        sources[sync.FOLLOWING] = self.following.record
        sources[sync.ADDRESSES] = self.following.address_record
        kinds = (records.FOLLOWED, records.NOT_FOLLOWED, records.ADDRESS)
        self._handlers |= dict.fromkeys(kinds, self.following.receive)

    def _receive_vote(self, link: Link, record: Record, now: float) -> None:
        first = not link.heard[records.VOTE]
        self.dance.receive(link, record, now)
        if first and link is not self.neighbours[link.id].link:
            self._link_changed(link, True, now)  # a spare link has caught up

    def _wake(self, now: float) -> None:
        # After a long stall the others have forgotten what kept our routes loop-free.
        stalled, self._awake_at = now - self._awake_at, now
        if stalled > self._timing.forget / 2:
            self.sensing.end_all(f"this node was stalled for {stalled:.0f} s", now)

    def _link_changed(self, link: Link, up: bool, now: float) -> None:
        is_new = up and (
            link.id not in self.neighbours or link not in self.neighbours[link.id].links
        )
        self.neighbours.update_link(link, up)
        if self._new_links is None:
            self._new_links = []
        if is_new:
            self._new_links.append(link)
            for warning in self.mismatches(link):
                self.journal.log("warning", warning, now)
        self.neighbourhood.stale = True
        self.schedule.want_routes(now, at_once=not up or len(self.neighbours[link.id].links) > 1)
        self.revision += 1
        self._plan(now)

    def mismatches(self, link: Link) -> list[str]:
        """How this neighbour's settings make values wrong."""
        return [
            f"neighbour {link.id!r} has {setting} {theirs!r} and this node {ours!r}, "
            f"so {effect}: give all nodes the same --{setting}"
            for setting, theirs, ours, effect in (
                ("score", link.peer.score, self.settings.score, "DANCE roles are wrong"),
                ("mode", link.peer.mode, self.settings.mode, "no route crosses the link"),
            )
            if theirs != ours
        ]

    def _plan(self, now: float) -> None:
        """Schedule the passes that have work."""
        router, schedule = self.router, self.schedule
        if router.stale or self.directory.urgent:
            schedule.want_routes(now)
        local = self.neighbourhood.stale or self.dance.stale
        if router.stale or router.unsummed or local or (self.following and self.following.stale):
            schedule.want_centrality(now)
            schedule.unsettle(now)
        elif self.directory.stale or self.criticals.stale:
            schedule.want_centrality(now)

    def _hello(self, now: float) -> None:
        timing = self._timing
        if self._tuned_at != self.revision:
            self._tune(now)
        self.schedule.said_hello(now, self.hello_rate)
        self.sensing.promise(self.schedule.promise(now))  # so the hello announces any new interval
        self.sensing.say_hello()
        if self.router.lost or self.criticals.lost:
            self.criticals.forget(now - timing.forget)
            for key in self.router.forget(now - timing.forget):
                self.directory.forget(key)
                self._moved.pop(key, None)
            self._plan(now)
        if self.router.held:
            self.schedule.want_centrality(now)
        if (
            self.duplicates
            or self.directory.disputed
            or len(self.sensing.links) > len(self.neighbours)
        ):
            self._find_duplicates(now)

    def _tune(self, now: float) -> None:
        """Take a new share of the hellos, once the summaries have stopped changing."""
        if self.settings.timers == "uniform" or self.settings.mode == "local":
            self._tuned_at = self.revision
        elif now - self.changed_at >= self._timing.hello:
            self._tuned_at = self.revision
            keys = (self.id, *(key for key, _ in self.router.reachable()))
            standings = [
                Standing(s.scores.degree, s.scores.load, s.scores.stranded_load, s.traffic)
                for s in map(self.directory.get, keys)
                if s and s.scores
            ]
            if len(standings) == len(keys):
                self.hello_rate = hello_rates(standings, self.settings.timers)[0]

    def _find_duplicates(self, now: float) -> None:
        patience = self._timing.dispute
        disputed = [key for key, since in self.directory.disputed.items() if now - since > patience]
        duplicates = sorted({*disputed, *self.neighbours.twins(patience)})
        if duplicates != self.duplicates:
            for key in duplicates:
                if key not in self.duplicates:
                    self.journal.log("warning", duplicate_warning(key), now)
            self.duplicates = duplicates
            self.schedule.unsettle(now)

    def _route_pass(self, now: float) -> None:
        self.schedule.routed(now)
        self.revision += 1
        if self._new_links is not None:
            self._share_neighbours(self._new_links)
            self._new_links = None
            self.criticals.update(now)  # no route may outlast the link or the boot that offered it
        repairs = self.router.repairs
        moved, directory = self.router.update(now), self.directory
        if self.router.repairs != repairs and self.schedule.centrality_at > now:
            self.schedule.repairing(now)
        if moved or directory.urgent:
            keys, directory.urgent = directory.urgent | dict.fromkeys(moved), {}
            self._moved.update(dict.fromkeys(moved + directory.update(keys, now)))

    def _share_neighbours(self, new_links: list[Link]) -> None:
        everyone = list(self.neighbours.values())
        for link in new_links:
            self.neighbourhood.link_up(link)
            self.dance.link_up(link)
        self.criticals.set_neighbours(everyone, new_links)
        if self.settings.mode == "full":
            routers = [n for n in everyone if n.link.peer.mode == "full"]
            new_links = [link for link in new_links if link.peer.mode == "full"]
            self.router.set_neighbours(routers, new_links)
            self.directory.set_neighbours(routers, new_links)
            if self.following:
                self.following.links_changed(new_links)
            self._moved.update(dict.fromkeys(self.router.routes))  # the link in use may differ

    def _centrality_pass(self, now: float) -> None:
        self.schedule.summed()
        self.router.update_flows(now, now - self._timing.settle_limit)
        if self.neighbourhood.stale:
            self.neighbourhood.update()
            self._bridging = None
            self._dance_score = SCORES[self.settings.score](self.neighbourhood.degrees())
            self.dance.stale = True
        if self.dance.stale:
            self.dance.update(self._dance_score)
            if self.dance.role != CRITICAL or not self.neighbours:
                self.criticals.originate(False)
        self.criticals.update(now)
        if self.following:
            self.following.update()
        stale, self.directory.stale = self.directory.stale, {}
        self._moved.update(dict.fromkeys(self.directory.update(stale, now)))

    def _settle_pass(self, now: float) -> None:
        if self.router.held and now < self.schedule.settle_by:
            self.schedule.unsettle(now)  # amounts from further out are still on their way
            return
        self.schedule.settled()
        self.criticals.originate(self.dance.role == CRITICAL and bool(self.neighbours))
        if self.settings.mode == "full":
            me, duplicate = self.settings, min(self.duplicates, default=None)
            self.directory.publish(Summary(me.prefixes, me.traffic, self.scores(), duplicate))


def duplicate_warning(node_id: str) -> str:
    return f"two nodes use the id {node_id!r}, so routes and values are wrong: rename one"
