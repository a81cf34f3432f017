"""One part of a node, named "me", among stand-in neighbours. A test plays the neighbours.

Each test states one rule of docs/protocol.md. Only this file knows how the parts are built and
driven, so the tests outlast a change of that.
"""

from collections import Counter
from functools import partial

from meshnode.protocol.journal import Journal
from meshnode.protocol.metrics.dance import ROLES, Dance
from meshnode.protocol.routes.flows import FlowRouter
from meshnode.protocol.routes.routing import Router
from meshnode.protocol.session import records, sync, wire
from meshnode.protocol.session.link import DRAINS, Address, Link, Shared
from meshnode.protocol.session.liveness import Liveness
from meshnode.protocol.session.neighbours import Neighbours
from meshnode.protocol.settings import Timing
from meshnode.protocol.summaries.directory import Directory
from meshnode.protocol.summaries.summary import Summary

ME = "me"
MY_BOOT = 7
TIMING = Timing()


def new_link(name, cost=1, shared=None):
    shared = shared or Shared(TIMING, Counter(), {})
    peer = wire.Introduction(2, 1, name, 0, "full", "volume")
    link = Link(shared, Address(name, 1), cost, 1, peer, 0.0)
    link.introduced(link.introduction(), 0.0)
    return link


class Among:
    """Neighbours, by name and cost, and a way to read what they are sent."""

    UNKNOWN_FEATURES = DRAINS

    def __init__(self, sources, costs):
        self.now = 0.0
        self._sources = sources
        for name, cost in costs.items():
            self.join(name, cost)

    def link(self, name):
        return self.neighbours[name].link

    def join(self, name, cost=1):
        link = new_link(name, cost)
        link.features &= ~self.UNKNOWN_FEATURES
        self.neighbours.update_link(link, True)
        self._links_changed([link])

    def leave(self, name):
        self.neighbours.update_link(self.link(name), False)
        self._links_changed([])

    def sent(self, about=None):
        """Deliver all that waits, and return each neighbour's records, or those of one key."""
        sent = {}
        for name in self.neighbours:
            link = self.link(name)
            while link.outbox.pending:
                packed, _ = link.outbox.take(partial(self._source, link))
                for record in map(wire.unpack, packed):
                    if about in (None, record[1]):
                        sent.setdefault(name, []).append(record)
        return sent

    def _source(self, link, lane):
        return partial(self._sources.get(lane, lambda link, key: None), link)


class Routing(Among):
    """A FlowRouter. The destination is "d" unless another is named."""

    def __init__(self, traffic=1.0, **costs):
        self.neighbours = Neighbours()
        self.router = self._new_router(traffic)
        super().__init__(self._new_sources(), costs)

    def offer(self, name, distance, seqno=0, paths=1.0, to="d"):
        self._hear(self.router.receive_offer, name, (records.ROUTE, to, seqno, distance, paths))

    def flow(self, name, load, dependency, to="d"):
        self._hear(self.router.receive_flow, name, (records.FLOW, to, load, dependency))

    def retract(self, name, to="d"):
        self._hear(self.router.receive_retraction, name, (self.router.RETRACTION, to))

    def request(self, name, seqno, to="d"):
        self._hear(self.router.receive_request, name, (self.router.REQUEST, to, seqno))

    def reprice(self, name, cost):
        """Return the destinations that are selected again."""
        self.link(name).set_cost(cost)
        self.router.cost_changed(self.neighbours[name])
        stale = set(self.router.stale)
        self.wait()
        return stale

    def restart(self, name):
        """A second link reaches the neighbour's new boot. The next record is its first."""
        link = new_link(name, self.link(name).cost)
        link.boot += 1
        self.neighbours.update_link(link, True)
        self.router.set_neighbours(list(self.neighbours.values()), [link])

    def route(self, to="d"):
        """Return the distance and the next hops, or None."""
        route = dict(self.router.reachable()).get(to)
        return route and (route.distance, {hop.id for hop in route.next_hops})

    def requests(self):
        """Deliver all that waits, and return the seqno that each neighbour was asked for."""
        sent = self.sent().items()
        return {name: r[2] for name, rs in sent for r in rs if r[0] == self.router.REQUEST}

    def forget(self, lost_before):
        return self.router.forget(lost_before)

    def wait(self, seconds=0.0):
        self.now += seconds
        self.router.update(self.now)
        self.router.update_flows(self.now, self.now - TIMING.settle_limit)

    def _new_router(self, traffic):
        return FlowRouter(ME, Journal(0.0), traffic)

    def _new_sources(self):
        return {self.router.LANE: self.router.record, self.router.REQUEST_LANE: self.router.request}

    def _hear(self, receive, name, record):
        receive(self.link(name), record, self.now)
        self.wait()

    def _links_changed(self, new_links):
        self.router.set_neighbours(list(self.neighbours.values()), new_links)
        self.wait()


class Draining(Routing):
    """The same, among neighbours that drain. Those of `Routing` do not."""

    UNKNOWN_FEATURES = 0

    def lost(self, name, question=0, answer=0, to="d"):
        self._hear(self.router.receive_lost, name, (records.LOST, to, question, answer))

    def answer(self, name, answer, distance, seqno=0, to="d"):
        record = (records.ANSWER, to, seqno, distance, 1.0, answer)
        self._hear(self.router.receive_answer, name, record)

    def lose_patience(self):
        self.router.lose_patience(self.now)
        self.wait()


class Criticals(Routing):
    """The plain Router, which spreads the names of the critical nodes."""

    def offer(self, name, distance, seqno=0, to="d"):
        self._hear(self.router.receive_offer, name, (records.CRITICAL, to, seqno, distance))

    def be_critical(self, critical):
        self.router.originate(critical)

    def wait(self, seconds=0.0):
        self.now += seconds
        self.router.update(self.now)

    def _new_router(self, traffic):
        return Router(ME, Journal(0.0))


def summary(boot, version, of="d", prefixes=()):
    return (records.SUMMARY, of, boot, version, wire.pack(Summary(prefixes, 1.0, None, None)))


class Summaries(Routing):
    """A Directory, and the router that gives it next hops. Only summaries show in `sent`."""

    def tell(self, name, record):
        self._hear(self.directory.receive, name, record)

    def held(self, of="d"):
        return self.directory.entries.get(of)

    def publish(self, traffic):
        self.directory.publish(Summary((), traffic, None, None))

    def forget(self, lost_before):
        for key in super().forget(lost_before):
            self.directory.forget(key)

    def wait(self, seconds=0.0):
        self.now += seconds
        directory = self.directory
        keys = [
            *self.router.update(self.now),
            *directory.urgent,
            *directory.stale,
            *directory.unvouched,
        ]
        directory.urgent, directory.stale = {}, {}
        directory.update(keys, self.now)
        directory.share()

    def _new_sources(self):
        self.directory = Directory(ME, MY_BOOT, self.router, Journal(0.0))
        self.router.on_first_flow = self.directory.catch_up
        return {sync.SUMMARIES: self.directory.record}

    def _links_changed(self, new_links):
        self.directory.set_neighbours(list(self.neighbours.values()), new_links)
        super()._links_changed(new_links)


class Election(Among):
    """A Dance with this score. A candidate is (score, id, critical node)."""

    def __init__(self, score, *names):
        self.neighbours = Neighbours()
        self._dance, self._score = Dance(ME, self.neighbours), score
        super().__init__({sync.VOTES: self._dance.record}, dict.fromkeys(names, 1))
        self._dance.update(score)

    def vote(self, name, score, choice, best, dissenter=None, critical_node=None):
        record = (records.VOTE, "", score, choice, critical_node or choice, best, dissenter)
        self._dance.receive(self.link(name), record, self.now)
        self._dance.update(self._score)

    def outcome(self):
        return ROLES[self._dance.role], self._dance.critical_node

    def _links_changed(self, new_links):
        for link in new_links:
            self._dance.link_up(link)
        self._dance.update(self._score)


class Session:
    """A Link that carries the dict `state`, as records of (lane, key, value)."""

    def __init__(self):
        self.now, self.state, self.ended = 0.0, {}, None
        sources = {lane: partial(self._record, lane) for lane in (sync.ROUTES, sync.SUMMARIES)}
        self._shared = Shared(TIMING, Counter(), sources)
        self._link = new_link("a", shared=self._shared)
        self._link.features = 0  # so that records are sent plain
        self._number = 0
        self.hear(wire.HELLO)

    def set(self, key, value, lane=sync.ROUTES):
        self.state[key] = value
        self._link.outbox.mark(lane, [key])

    def hear(self, kind, ack=0, bits=0, records=(), number=None):
        """Return whether the datagram was accepted. It promises the next within an hour."""
        number = number or self._number + 1
        if not self._link.is_new(number):
            return False
        self._number = number
        rest = () if kind == wire.HELLO else (ack, bits, *records)
        header = (wire.VERSION, kind, self._link.tag_in, number, 3_600_000, 0)
        self._link.receive((*header, *rest), self.now)
        return True

    def sent(self, after=0.0):
        """Let time pass, and return the datagrams sent since the last call."""
        self.now += after
        self.ended = self._link.service(self.now)
        sent = [Datagram(data) for data, _ in self._shared.outgoing]
        self._shared.outgoing.clear()
        return sent

    def _record(self, lane, link, key):
        return (lane, key, self.state[key])


class Datagram:
    def __init__(self, data):
        fields = wire.decode(data)
        _, self.kind, self.tag, self.number, _, self.loss, self.ack, self.bits, *rest = fields
        self.size, self.values = len(data), {key: value for _, key, value in rest}


class Watch:
    """A Liveness whose neighbour has said hello each second, missing `missed` between two."""

    def __init__(self, hellos=200, missed=0, loss_there=0, hello=1.0, round_trip=0.01):
        self._liveness, self._hello = Liveness(Timing(hello), 0.0), hello
        self._liveness.measured(round_trip)
        self.now, self._loss_there = 0.0, loss_there
        for _ in range(hellos):
            self.now += hello
            self.hear(missed)

    def hear(self, missed=0, records=False, interval=None):
        self._liveness.heard(self.now, interval or self._hello, missed, self._loss_there)
        if records:
            self._liveness.busy(self.now)

    def silence(self, most=1000, stalled=0.0):
        """Return how long after now each probe leaves, and when the session ends, if it does."""
        start, probes = self.now, []
        while len(probes) < most:
            self.now = max(self._liveness.due, start + stalled)
            if not self._liveness.probe_again(self.now):
                return probes, self.now - start
            probes.append(self.now - start)
        return probes, None
