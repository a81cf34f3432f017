"""Neighbour sensing: the addresses a node talks to, and the life of each link."""

from collections.abc import Callable
from math import ceil
from operator import attrgetter
from random import Random
from typing import Any

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_CALLERS, MAX_INTERVAL, MAX_LINKS
from meshnode.protocol.session import wire
from meshnode.protocol.session.handshake import Endpoint, Reply
from meshnode.protocol.session.link import Address, Link, Shared, Sources
from meshnode.protocol.session.records import Record
from meshnode.protocol.settings import NEVER, Settings

GIVE_UP = 8
"""Calls to an address that is not a configured peer, before it is forgotten."""

_due = attrgetter("due")


class Interface:
    def __init__(self, group: Address, cost: int, discover_at: float) -> None:
        self.group = group
        self.cost = cost
        self.discover_at = discover_at
        self.tries = 0


class Sensing:
    def __init__(
        self,
        settings: Settings,
        boot: int,
        journal: Journal,
        sources: Sources,
        rng: Random,
        on_change: Callable[[Link, bool, float], None],
    ) -> None:
        self._settings = settings
        self._boot = boot
        self._journal = journal
        self._rng = rng
        self._on_change = on_change
        self.shared = Shared(settings.timing, journal.counters, sources)
        self.shared.debug = journal.debug if journal.verbose else None
        self.endpoints: dict[Address, Endpoint] = {}
        self.links: dict[Address, Link] = {}
        self.interfaces: dict[str, Interface] = {}
        self._callers: dict[Address, None] = {}  # endpoints on interfaces, without a link
        self._search_at = NEVER

    def add_peer(self, address: Address, cost: int, now: float) -> None:
        if address in self.endpoints:
            self._set_cost(self.endpoints[address], cost, now)
        else:
            endpoint = self.endpoints[address] = Endpoint(cost, self._rng)
            endpoint.call_at = self._search_at = now

    def remove_peer(self, address: Address, why: str, now: float) -> None:
        if link := self.links.get(address):
            self._end(link, why, now)
        self._forget(address)

    def add_interface(self, group: Address, cost: int, now: float) -> None:
        self.interfaces[group.interface] = Interface(group, cost, now)
        self._search_at = now
        for address, endpoint in self.endpoints.items():
            if address.interface == group.interface:
                self._set_cost(endpoint, cost, now)

    def remove_interface(self, name: str, why: str, now: float) -> None:
        self.interfaces.pop(name, None)
        for address in [address for address in self.endpoints if address.interface == name]:
            self.remove_peer(address, why, now)

    def end_all(self, why: str, now: float) -> None:
        for link in list(self.links.values()):
            for _ in range(3):  # nothing acknowledges a goodbye
                link.send_short(wire.GOODBYE)
            self._end(link, why, now)

    def receive(
        self,
        fields: tuple[Any, ...],
        source: Address,
        now: float,
        check_summary: Callable[[Record], None],
    ) -> tuple[Link, list[Record]] | None:
        """Take in a datagram, and return its records if it has any."""
        kind, link = fields[1], self.links.get(source)
        if kind > wire.DATA or link is None:
            self._outside_session(fields, source, now)
        elif fields[2] != link.tag_in or not link.is_new(fields[3]):
            self._journal.counters["stale"] += 1
            link.repeat_accept()  # the peer may still be probing our former self
        elif kind == wire.GOODBYE:
            self._end(link, "it said goodbye", now)
        else:
            records = wire.records_of(fields, check_summary) if kind == wire.DATA else None
            link.receive(fields, now)
            return (link, records) if records else None
        return None

    def promise(self, interval: float) -> None:
        """Tell the neighbours, from now on, to expect a datagram within this many seconds."""
        self.shared.interval_ms = ceil(min(interval, MAX_INTERVAL) * 1000)

    def say_hello(self) -> None:
        if sizes := [link.send_short(wire.HELLO) for link in self.links.values()]:
            counters = self._journal.counters
            counters["hellos_sent"] += len(sizes)
            counters["hello_bytes_sent"] += sum(sizes)
            counters["largest_hello"] = max(counters["largest_hello"], *sizes)

    def service(self, now: float) -> None:
        dead = [
            (link, why)
            for link in self.links.values()
            if (link.due <= now or link.outbox.pending) and (why := link.service(now))
        ]
        for link, why in dead:
            self._journal.counters["neighbours_lost"] += 1
            self._end(link, why, now)
        if now >= self._search_at:
            self._search(now)

    def deadline(self) -> float:
        return min(self._search_at, min(map(_due, self.links.values()), default=NEVER))

    def _forget(self, address: Address) -> None:
        self.endpoints.pop(address, None)
        self._callers.pop(address, None)

    def _set_cost(self, endpoint: Endpoint, cost: int, now: float) -> None:
        endpoint.cost = cost
        if endpoint.link and endpoint.link.cost != cost:
            endpoint.link.cost = cost
            self._on_change(endpoint.link, True, now)

    def _outside_session(self, fields: tuple[Any, ...], source: Address, now: float) -> None:
        kind = fields[1]
        if kind == wire.DISCOVER and fields[2] == self._boot:
            return  # two of our interfaces are on one segment
        endpoint = self.endpoints.get(source) or self._admit(source, now)
        if endpoint is None:
            return
        if wire.CALL <= kind <= wire.ACCEPT:
            self._handshake(endpoint, kind, wire.Introduction(*fields[2:]), source, now)
        elif endpoint.link is None:
            # It is looking for neighbours, or believes in a session that we do not have.
            soon = now + self._settings.timing.probe_gap if endpoint.calls else now
            endpoint.call_at = min(endpoint.call_at, soon)
            self._search_at = min(self._search_at, soon)
        elif fields[2] != endpoint.link.boot:
            endpoint.link.suspect(now)  # it has restarted, unless this is a replay

    def _admit(self, source: Address, now: float) -> Endpoint | None:
        interface = self.interfaces.get(source.interface)
        if interface is None:
            self._journal.refuse("strangers", f"ignoring {source}, which is not a peer", now)
            return None
        if len(self._callers) >= MAX_CALLERS:
            oldest = next(iter(self._callers))
            text = f"forgetting {oldest}: {MAX_CALLERS} open handshakes is the limit"
            self._journal.refuse("refused_callers", text, now)
            self._forget(oldest)
        self._callers[source] = None
        endpoint = self.endpoints[source] = Endpoint(interface.cost, self._rng)
        endpoint.call_at = now + self._settings.timing.grace
        self._search_at = min(self._search_at, endpoint.call_at)
        return endpoint

    def _handshake(
        self, endpoint: Endpoint, kind: int, intro: wire.Introduction, source: Address, now: float
    ) -> None:
        if intro.id == self._settings.id:
            if intro.boot == self._boot:
                self._journal.refuse("self_calls", f"peer {source} is this node itself", now)
            else:
                text = f"the node at {source} has this node's id, {intro.id!r}: rename one"
                self._journal.refuse("duplicate_id", text, now)
            return
        reply, opens = endpoint.step(kind, intro)
        if opens and endpoint.link is None and len(self.links) >= MAX_LINKS:
            text = f"refusing {intro.id!r} at {source}: {MAX_LINKS} links is the limit"
            self._journal.refuse("refused_links", text, now)
            return
        answer = self._introduce(reply, source) if reply else None
        if opens:
            if endpoint.link:
                self._end(endpoint.link, "it began a new session", now)
            token = endpoint.spend_token(self._rng)
            link = Link(self.shared, source, endpoint.cost, token, intro, now)
            link.accept = answer
            endpoint.link = self.links[source] = link
            self._callers.pop(source, None)
            self._journal.log("info", f"link to {link.id!r} at {source} is up", now)
            self._on_change(link, True, now)

    def _introduce(self, reply: Reply, to: Address) -> bytes:
        me = self._settings
        data = wire.encode(*reply, me.id, self._boot, me.mode, me.score)
        self.shared.outgoing.append((data, to))
        return data

    def _end(self, link: Link, why: str, now: float) -> None:
        del self.links[link.address]
        endpoint = self.endpoints[link.address]
        endpoint.link = None
        endpoint.call_at = now + self._settings.timing.grace
        self._search_at = min(self._search_at, endpoint.call_at)
        if interface := self.interfaces.get(link.address.interface):
            interface.discover_at, interface.tries = endpoint.call_at, 0
            self._callers[link.address] = None
        self._journal.log("info", f"link to {link.id!r} at {link.address} is down: {why}", now)
        self._on_change(link, False, now)

    def _search(self, now: float) -> None:
        """Call the addresses without a session, and look for new ones on each interface."""
        timing = self._settings.timing
        self._search_at = NEVER
        for address, endpoint in list(self.endpoints.items()):
            if now >= endpoint.call_at:
                if address.interface and endpoint.calls >= GIVE_UP:
                    self._forget(address)
                    continue
                self._introduce((wire.CALL, endpoint.token, 0), address)
                endpoint.calls += 1
                self._journal.debug(f"calling {address}, try {endpoint.calls}", now)
                endpoint.call_at = now + self._backoff(endpoint.calls, timing.hello)
            self._search_at = min(self._search_at, endpoint.call_at)
        in_use = {address.interface for address in self.links}
        for name, interface in self.interfaces.items():
            if now >= interface.discover_at:
                discover = wire.encode(wire.DISCOVER, self._boot)
                self.shared.outgoing.append((discover, interface.group))
                interface.tries += 1
                self._journal.debug(f"looking for neighbours on {name}", now)
                longest = timing.rediscover if name in in_use else timing.hello
                interface.discover_at = now + self._backoff(interface.tries, longest)
            self._search_at = min(self._search_at, interface.discover_at)

    def _backoff(self, tries: int, longest: float) -> float:
        return min(self._settings.timing.grace * 3.0 ** min(tries, 20), longest)
