"""A node's algorithms, joined: which record goes to which, and the order in which they run.

schedule.py says when each of the four passes runs, and why there are four.
"""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from meshnode.protocol.journal import Journal
from meshnode.protocol.metrics.dance import CRITICAL, SCORES, Dance
from meshnode.protocol.metrics.table import MEASURED
from meshnode.protocol.metrics.two_hop import Neighbourhood
from meshnode.protocol.routes.flows import FlowRouter
from meshnode.protocol.routes.routing import Route, Router
from meshnode.protocol.routes.uplink import Uplink
from meshnode.protocol.schedule import Schedule
from meshnode.protocol.session import records, sync
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour, Neighbours
from meshnode.protocol.session.records import Record
from meshnode.protocol.settings import Settings
from meshnode.protocol.summaries.directory import Directory
from meshnode.protocol.summaries.overflow import Overflow
from meshnode.protocol.summaries.summary import Scores, Summary

if TYPE_CHECKING:
    from meshnode.protocol.routes.following import Following

Handler = Callable[[Link, Record, float], None]
Source = Callable[[Link, str], Record | None]


class Tables:
    def __init__(self, settings: Settings, boot: int, journal: Journal, schedule: Schedule) -> None:
        self.id = settings.id
        self.settings = settings
        self._journal = journal
        self._schedule = schedule
        self.revision = 0
        self.neighbours = Neighbours()
        self.routers: list[Neighbour] = []
        self.router = FlowRouter(self.id, journal, settings.traffic, settings.timing)
        self.directory = Directory(self.id, boot, self.router, journal)
        self.overflow = Overflow(self.id, self.router, journal)
        self.prefixes: tuple[bytes, ...] = ()
        """Those of this node's prefixes that are in its summary."""
        self.uplink = Uplink(self.id, settings.traffic, self.router)
        self.neighbourhood = Neighbourhood(self.id, self.neighbours, journal)
        self.dance = Dance(self.id, self.neighbours)
        self.dance_score = SCORES[settings.score]({self.id: 0})
        self.criticals: Router[Route] = Router(self.id, journal)
        self.following: Following | None = None
        self.moved: dict[str, None] = {}
        """Destinations whose next hops or summary changed, until the driver asks for them."""
        self._local: dict[str, Any] = {}  # local metrics, until the neighbourhood changes
        self._new_links: list[Link] | None = None  # a list while links have changed

        self.sources: dict[int, Source] = {
            sync.LINKS: lambda link, _: link.introduction(),
            sync.PAGES: self.overflow.record,
            sync.UPLINKS: self.uplink.record,
            sync.REQUESTS: self.router.request,
            sync.ROUTES: self.router.record,
            sync.MEMBERS: self.neighbourhood.record,
            sync.VOTES: self.dance.record,
            sync.CRITICAL_REQUESTS: self.criticals.request,
            sync.CRITICALS: self.criticals.record,
            sync.SUMMARIES: self.directory.record,
        }
        self._handlers: dict[int, Handler] = {
            records.LINK: lambda link, record, now: link.introduced(record, now),
            records.MEMBER: self.neighbourhood.receive,
            records.VOTE: self._receive_vote,
        }
        self._listen(self.criticals)
        if settings.mode == "full":
            self._listen(self.router)
            self._handlers[records.FLOW] = self.router.receive_flow
            self._handlers[records.LOST] = self.router.receive_lost
            self._handlers[records.ANSWER] = self.router.receive_answer
            self.router.on_first_flow = self.directory.catch_up
            self._handlers[records.SUMMARY] = self.directory.receive
            self._handlers[records.NO_SUMMARY] = self.directory.receive
            self._handlers[records.PREFIXES] = self.overflow.receive
            self._handlers[records.UPLINK] = self.uplink.receive
            if settings.follow:
                self._follow()
            self._announce(settings.prefixes)

    @property
    def changes(self) -> int:
        """Rises whenever a value has changed."""
        routes = self.router.changes + self.criticals.changes
        return routes + self.directory.changes + self.dance.changes

    def scores(self) -> Scores:
        values = []
        for metric in MEASURED:
            assert metric.measure
            if metric.reach is None:
                values.append(metric.measure(self))
            else:
                if metric.name not in self._local:
                    self._local[metric.name] = metric.measure(self)
                values.append(self._local[metric.name])
        return Scores.of(values)

    # What comes in.

    def receive(self, link: Link, received: list[Record], now: float) -> None:
        handlers = self._handlers
        for record in received:
            if handler := handlers.get(record[0]):
                handler(link, record, now)
        self._plan(now)

    def link_changed(self, link: Link, up: bool, now: float) -> None:
        """A link came up, went down or changed its cost."""
        known = self.neighbours.has_link(link)
        in_use = self.neighbours[link.id].link if known else None
        self.neighbours.update_link(link, up)
        if up and known and self.neighbours[link.id].link is in_use:
            self._cost_changed(self.neighbours[link.id], now)
            return
        if self._new_links is None:
            self._new_links = []
        if up and not known:
            self._new_links.append(link)
        self.neighbourhood.stale = True
        self._local.clear()
        self._schedule.want_routes(now, at_once=not up or len(self.neighbours[link.id].links) > 1)
        self.revision += 1
        self._plan(now)

    def set_prefixes(self, prefixes: Iterable[bytes], now: float) -> None:
        if self.settings.mode == "full":
            self._announce(prefixes)
            self.moved[self.id] = None
            self.revision += 1
            self.uplink.stale = True
            self._schedule.want_routes(now, at_once=True)
            self._plan(now)

    def _announce(self, prefixes: Iterable[bytes]) -> None:
        former, self.prefixes = self.prefixes, self.overflow.announce(prefixes, self.prefixes)
        # Prefixes never wait for scores. Nor does having none: the kernels of others may still
        # send us those of our former boot.
        unsaid = self.settings.install and self.id not in self.directory.entries
        if self.prefixes != former or unsaid:
            last = self.directory.get(self.id) or Summary((), self.settings.traffic, None, None)
            self.directory.publish(last._replace(prefixes=self.prefixes))

    def _cost_changed(self, neighbour: Neighbour, now: float) -> None:
        """Only routes depend on a cost, and only those that the link wins, loses or carries."""
        self.revision += 1
        if self._new_links is None:  # otherwise all are about to be selected again
            self.router.cost_changed(neighbour)
            self._plan(now)

    def _listen(self, router: Router[Any]) -> None:
        self._handlers[router.OFFER] = router.receive_offer
        self._handlers[router.RETRACTION] = router.receive_retraction
        self._handlers[router.REQUEST] = router.receive_request

    def _follow(self) -> None:
        from meshnode.protocol.routes.following import Following

        self.following = Following(self.id, self.settings.traffic, self.neighbours, self._journal)
        self.sources[sync.FOLLOWING] = self.following.record
        self.sources[sync.ADDRESSES] = self.following.address_record
        kinds = (records.FOLLOWED, records.NOT_FOLLOWED, records.ADDRESS)
        self._handlers |= dict.fromkeys(kinds, self.following.receive)

    def _receive_vote(self, link: Link, record: Record, now: float) -> None:
        first = not link.heard[records.VOTE]
        self.dance.receive(link, record, now)
        if first and link is not self.neighbours[link.id].link:
            self.link_changed(link, True, now)  # a spare link has caught up

    def _plan(self, now: float) -> None:
        """Schedule the passes that have work."""
        router, schedule = self.router, self._schedule
        if router.stale or self.directory.urgent or self.overflow.stale:
            schedule.want_routes(now)
        local = self.neighbourhood.stale or self.dance.stale or self.uplink.stale
        if router.stale or router.unsummed or local or (self.following and self.following.stale):
            schedule.want_centrality(now)
            schedule.unsettle(now)
        elif self.directory.urgent or self.criticals.stale:
            schedule.want_centrality(now)
        if self.directory.stale or self.directory.unshared:
            schedule.want_sharing(now)

    # The passes.

    def tidy(self, now: float) -> None:
        """Call once per hello: free what was lost long ago, and release what is held too long."""
        timing = self.settings.timing
        self.router.drains.tidy(now)
        if self.router.lost or self.criticals.lost:
            times = now - timing.forget, now - timing.linger
            self.criticals.forget(*times)
            for key in self.router.forget(*times):
                self.directory.forget(key)
                self.overflow.hold(key, {})
                self.moved.pop(key, None)
            self._plan(now)
        if self.directory.unvouched:
            self.directory.stale.update(dict.fromkeys(self.directory.unvouched))
            self._plan(now)
        if self.router.held:
            self._schedule.want_centrality(now)

    def route_pass(self, now: float) -> None:
        self._schedule.routed(now)
        self.revision += 1
        if self._new_links is not None:
            self.share_neighbours()
            self._schedule.want_sharing(now)
            self.criticals.update(now)  # no route may outlast the link or the boot that offered it
        if self.router.drains.patient:
            self.router.lose_patience(now - 2 * self._schedule.repair_time)
        repairs = self.router.repairs
        moved, directory = self.router.update(now), self.directory
        if self.router.repairs != repairs and self._schedule.centrality_at > now:
            self._schedule.repairing(now)
        if moved or directory.urgent:
            keys, directory.urgent = directory.urgent | dict.fromkeys(moved), {}
            self.moved.update(dict.fromkeys(moved + directory.update(keys, now)))
        self.moved.update(dict.fromkeys(self.overflow.update(moved)))
        if self._journal.verbose:
            for key in moved:
                self._journal.debug(self.router.describe(key), now)

    def share_neighbours(self) -> None:
        """Tell the algorithms which neighbours there are now."""
        new_links, self._new_links = self._new_links or [], None
        everyone = list(self.neighbours.values())
        for link in new_links:
            link.outbox.mark(sync.LINKS, [""])
            self.neighbourhood.link_up(link)
            self.dance.link_up(link)
        self.criticals.set_neighbours(everyone, new_links)
        if self.settings.mode == "full":
            self.routers = [n for n in everyone if n.link.peer.mode == "full"]
            new_links = [link for link in new_links if link.peer.mode == "full"]
            self.router.set_neighbours(self.routers, new_links)
            self.directory.set_neighbours(self.routers, new_links)
            self.overflow.set_neighbours(self.routers, new_links)
            self.uplink.set_neighbours(self.routers, new_links)
            if self.following:
                self.following.links_changed(new_links)
            self.moved.update(dict.fromkeys(self.router.routes))  # the link in use may differ

    def centrality_pass(self, now: float) -> None:
        if self.router.drains.patient:
            self.router.lose_patience(now)
            self.route_pass(now)
        self._schedule.summed()
        self._schedule.fit(len(self.router.routes))
        self.router.update_flows(now, now - self.settings.timing.settle_limit)
        if self.neighbourhood.stale:
            self.neighbourhood.update()
            self._local.clear()
            self.dance_score = SCORES[self.settings.score](self.neighbourhood.degrees())
            self.dance.stale = True
        if self.dance.stale:
            self.dance.update(self.dance_score)
            if self.dance.role != CRITICAL or not self.neighbours:
                self.criticals.originate(False)
        self.criticals.update(now)
        if self.following:
            self.following.update()
        self._sum_uplink(now)

    def share_pass(self, now: float) -> None:
        self._schedule.shared()
        self.revision += 1
        stale, self.directory.stale = self.directory.stale, {}
        self.moved.update(dict.fromkeys(self.directory.update(stale, now)) | self.directory.share())
        if self.directory.gateways:
            self._sum_uplink(now)

    def _sum_uplink(self, now: float) -> None:
        if self.uplink.update(self.directory.gateways, self.directory.without_gateway_load):
            self._schedule.unsettle(now)

    def settle_pass(self, now: float, duplicate: str | None) -> None:
        """`duplicate` is an id that this node has seen two nodes use."""
        if self.router.held and now < self._schedule.settle_by:
            self._schedule.unsettle(now)  # amounts from further out are still on their way
            return
        self._schedule.settled()
        self.criticals.originate(self.dance.role == CRITICAL and bool(self.neighbours))
        if self.settings.mode == "full":
            traffic = self.settings.traffic
            self.directory.publish(Summary(self.prefixes, traffic, self.scores(), duplicate))
        if self._journal.verbose:
            self._journal.debug(f"settled, with {len(self.neighbours)} neighbour(s)", now)

    def prefixes_of(self, origin: str) -> tuple[bytes, ...] | None:
        summary = self.directory.get(origin)
        first = self.prefixes if origin == self.id else summary and summary.prefixes
        if more := self.overflow.places.get(origin):
            return tuple(dict.fromkeys((*(first or ()), *more)))
        return first

    def summaries(self) -> dict[str, Summary | None]:
        """Those of this node and of all that it reaches. None: it has not come yet."""
        keys = (self.id, *(key for key, _ in self.router.reachable()))
        return {key: self.directory.get(key) for key in keys}
