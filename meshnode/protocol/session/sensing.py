"""Neighbour sensing: the addresses a node talks to, and the life of each link."""

from collections.abc import Callable
from functools import partial
from math import ceil
from operator import attrgetter
from random import Random
from typing import Any

from meshnode.cost import format_cost
from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_INTERVAL, MAX_LINKS
from meshnode.protocol.session import advice, wire
from meshnode.protocol.session.alarms import Alarms
from meshnode.protocol.session.beacons import BEACON_GROUP, Channel
from meshnode.protocol.session.handshake import GIVE_UP, Endpoint, Reply
from meshnode.protocol.session.link import INSTALLS, Address, Link, Shared, Sources
from meshnode.protocol.session.measured import Radio, Tunnel
from meshnode.protocol.session.pricing import DOUBT, Flaps
from meshnode.protocol.session.records import Record
from meshnode.protocol.session.search import LAST_CALL, Interface, Search
from meshnode.protocol.settings import NEVER, LinkType, Settings

__all__ = ["GIVE_UP", "Interface", "Sensing"]

CLAIM_WITHIN = 5.0
"""Seconds in which the peers and interfaces of a resumed node must be added again."""

WARN_EVERY = 600
"""Hellos between two log lines about a link's type."""

_due = attrgetter("due")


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
        self.shared.features |= INSTALLS if settings.install else 0
        self.shared.debug = journal.debug if journal.verbose else None
        self.shared.on_cost = self._repriced
        self.shared.on_silence = self._sound_alarm
        self._alarms = Alarms(settings.id, settings.timing.hello)
        self._turns: list[list[Link]] = []
        self._search = Search(settings.timing, journal, rng)
        self.endpoints, self.interfaces = self._search.endpoints, self._search.interfaces
        self.links: dict[Address, Link] = {}
        self._warned: dict[Address, float] = {}
        self._unclaimed: set[Address | str] = set()
        self._claim_by = NEVER

    @property
    def measures(self) -> bool:
        """Whether some link is a radio or a tunnel."""
        return any(link.kind != "wired" for link in self.links.values())

    def add_peer(self, address: Address, cost: int, now: float, kind: LinkType = "wired") -> None:
        if address in self.endpoints:
            self._configure(self.endpoints[address], cost, kind, now)
            self._search.callers.pop(address, None)
        else:
            endpoint = self.endpoints[address] = Endpoint(cost, self._rng, kind)
            endpoint.call_at = self._search.due = now
        self.endpoints[address].configured = True
        self._unclaimed.discard(address)

    def remove_peer(self, address: Address, why: str, now: float) -> None:
        if link := self.links.get(address):
            self._end(link, why, now)
        self._search.forget(address)

    def add_interface(
        self, group: Address, cost: int, now: float, kind: LinkType = "wired"
    ) -> None:
        former = self.interfaces.get(group.interface)
        interface = self.interfaces[group.interface] = Interface(group, cost, now)
        interface.kind = kind
        self._unclaimed.discard(group.interface)
        if kind == "wireless":
            interface.channel = (former and former.channel) or Channel(self._rng.getrandbits(53))
        self._search.due = now
        for address, endpoint in self.endpoints.items():
            if address.interface == group.interface and not endpoint.configured:
                self._configure(endpoint, cost, kind, now)

    def remove_interface(self, name: str, why: str, now: float) -> None:
        self.interfaces.pop(name, None)
        for address in [address for address in self.endpoints if address.interface == name]:
            if not self.endpoints[address].configured:  # a link-local peer is removed as a peer
                self.remove_peer(address, why, now)

    def end_all(self, why: str, now: float) -> None:
        for link in list(self.links.values()):
            self._leave(link, why, now)

    def reopen(
        self,
        address: Address,
        peer: wire.Introduction,
        now: float,
        cost: int,
        kind: LinkType,
        configured: bool,
        token: int,
    ) -> Link:
        """Carry on a session of this node's former process."""
        endpoint = self.endpoints[address] = Endpoint(cost, self._rng, kind)
        endpoint.configured, endpoint.token = configured, token
        link = endpoint.link = self.links[address] = self._open(endpoint, address, peer, now)
        self._on_change(link, True, now)
        return link

    def await_claims(self, now: float) -> None:
        peers = [address for address, each in self.endpoints.items() if each.configured]
        self._unclaimed = {*self.interfaces, *peers}
        self._claim_by = now + CLAIM_WITHIN

    def tidy(self, now: float, has_room: Callable[[Link], bool]) -> None:
        """Call once per hello."""
        self._alarms.tidy(now)
        if now >= self._claim_by:
            self._claim_by, why = NEVER, "it is no longer configured"
            for name in [name for name in self.interfaces if name in self._unclaimed]:
                self.remove_interface(name, why, now)
            for address in [address for address in self.endpoints if address in self._unclaimed]:
                self.remove_peer(address, why, now)
        for link in [link for link in self.links.values() if link.overflowed and has_room(link)]:
            self._leave(link, "there is room now for records that were refused", now)

    def receive(
        self,
        fields: tuple[Any, ...],
        source: Address,
        now: float,
        check_summary: Callable[[Record], None],
    ) -> tuple[Link, list[Record]] | None:
        """Take in a datagram, and return its records if it has any."""
        kind, link = fields[1], self.links.get(source)
        if kind == wire.BEACON and link:
            if isinstance(link, Radio) and link.by_multicast and not link.hear_beacon(fields, now):
                self._journal.counters["stale"] += 1
        elif link is None or wire.DATA < kind < wire.ALARM:
            self._outside_session(fields, source, now)
        elif fields[2] != link.tag_in or not link.is_new(fields[3]):
            self._journal.counters["stale"] += 1
            link.repeat_accept()  # the peer may still be probing our former self
        elif kind == wire.GOODBYE:
            self._end(link, "it said goodbye", now)
        elif kind == wire.ALARM:
            link.receive((wire.VERSION, wire.HELLO, *fields[2:6]), now)
            self._alarms.hear(link, fields[6], fields[7], fields[8], self.links.values(), now)
        else:
            records = None
            if len(fields) > 8:
                records = wire.records_of(fields, check_summary, partial(self._skip, source, now))
            link.receive(fields, now)
            return (link, records) if records else None
        return None

    def promise(self, interval: float) -> None:
        """Tell the neighbours, from now on, to expect a datagram within this many seconds."""
        self.shared.interval_ms = ceil(min(interval, MAX_INTERVAL) * 1000)

    def say_hello(self, now: float = NEVER, in_turns: bool = False) -> int:
        """Return in how many turns this interval's hellos go. This is the first of them."""
        former = self._turns
        self._turns = self._alarms.turns(self.links.values()) if in_turns else []
        # A link that moves to a later turn is greeted now too, as it was promised.
        links = self._turns[0] if self._turns and self._turns == former else self.links.values()
        sizes = [size for link in links if (size := link.say_hello(now))]
        for interface in self.interfaces.values():
            if interface.channel:
                sizes.append(self._send_beacon(interface.channel, interface.group))
        self._count_hellos(sizes)
        return len(self._turns) or 1

    def say_hello_in_turn(self, turn: int, now: float) -> None:
        links = [link for link in self._turns[turn] if self.links.get(link.address) is link]
        self._count_hellos([link.say_hello(now) for link in links])

    def warnings(self, now: float) -> dict[Address, str]:
        """Of links whose type does not fit them."""
        found = {}
        for address, endpoint in self.endpoints.items():
            text = endpoint.link and advice.about_link(endpoint.link)
            if not text and endpoint.flaps and endpoint.kind == "wired":
                text = advice.about_flaps(address, endpoint.flaps, now)
            if text:
                found[address] = text
        return found

    def log_warnings(self, now: float) -> None:
        since = now - WARN_EVERY * self._settings.timing.hello
        self._warned = {address: at for address, at in self._warned.items() if at > since}
        for address, text in self.warnings(now).items():
            if address not in self._warned:
                self._warned[address] = now
                self._journal.log("warning", text, now)

    def service(self, now: float) -> None:
        dead = [
            (link, why)
            for link in self.links.values()
            if (link.due <= now or link.outbox.pending) and (why := link.service(now))
        ]
        for link, why in dead:
            self._journal.counters["neighbours_lost"] += 1
            self._end(link, why, now)
            self._miss(link, now)
        if now >= self._search.due:
            self._search.run(self.links, self._call, self._discover, now)

    def deadline(self) -> float:
        return min(self._search.due, min(map(_due, self.links.values()), default=NEVER))

    def _count_hellos(self, sizes: list[int]) -> None:
        if sizes:
            counters = self._journal.counters
            counters["hellos_sent"] += len(sizes)
            counters["hello_bytes_sent"] += sum(sizes)
            counters["largest_hello"] = max(counters["largest_hello"], *sizes)

    def _sound_alarm(self, link: Link, now: float) -> None:
        self._alarms.sound(link, self.links.values(), now)

    def _skip(self, source: Address, now: float, error: wire.Malformed) -> None:
        self._journal.refuse("malformed", f"dropped a record from {source}: {error}", now)

    def _configure(self, endpoint: Endpoint, cost: int, kind: LinkType, now: float) -> None:
        endpoint.cost, endpoint.kind = cost, kind
        if link := endpoint.link:
            if link.kind != kind:
                self._leave(link, f"its type is now {kind}", now)
            elif link.configured_cost != cost:
                link.set_cost(cost)
                self._on_change(link, True, now)

    def _repriced(self, link: Link, former: int, now: float) -> None:
        self._journal.counters["cost_changes"] += 1
        name = f"link to {link.id!r} at {link.address}"
        if abs(link.cost - former) > DOUBT / 2:
            news = "silent, and used only where there is no other way"
            self._journal.log("info", f"{name} is {news if link.doubted else 'trusted again'}", now)
        else:
            self._journal.debug(f"{name} now costs {format_cost(link.cost)}", now)
        self._on_change(link, True, now)

    def _send_beacon(self, channel: Channel, group: Address) -> int:
        links = (link for link in self.links.values() if isinstance(link, Radio))
        reports = [link.report() for link in links if link.channel is channel and link.by_multicast]
        data = channel.beacon(self.shared.interval_ms, reports)
        self.shared.outgoing.append((data, Address(BEACON_GROUP, group.port, group.interface)))
        return len(data)

    def _outside_session(self, fields: tuple[Any, ...], source: Address, now: float) -> None:
        kind = fields[1]
        if kind == wire.DISCOVER and fields[2] == self._boot:
            return  # two of our interfaces are on one segment
        if kind == wire.BEACON and any(
            each.channel and each.channel.token == fields[2] for each in self.interfaces.values()
        ):
            return
        endpoint = self.endpoints.get(source) or self._search.admit(source, now)
        if endpoint is None:
            return
        if wire.CALL <= kind <= wire.ACCEPT:
            self._handshake(endpoint, kind, wire.Introduction(*fields[2:]), source, now)
        elif endpoint.link is None:
            self._search.heard_from(endpoint, kind, now)
        elif fields[2] != endpoint.link.boot:
            endpoint.link.suspect(now)  # it has restarted, unless this is a replay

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
            link = self._open(endpoint, source, intro, now)
            link.accept = answer
            endpoint.link = self.links[source] = link
            self._search.callers.pop(source, None)
            self._journal.log("info", f"link to {link.id!r} at {source} is up", now)
            self._on_change(link, True, now)

    def _open(self, endpoint: Endpoint, to: Address, peer: wire.Introduction, now: float) -> Link:
        endpoint.give_up = GIVE_UP
        session = (self.shared, to, endpoint.cost, endpoint.spend_token(self._rng), peer, now)
        if endpoint.kind == "wired":
            return Link(*session)
        if endpoint.kind == "tunnel":
            return Tunnel(*session, self._flaps(endpoint))
        interface = self.interfaces.get(to.interface)
        channel = interface.channel if interface else None
        return Radio(*session, self._flaps(endpoint), channel=channel)

    def _flaps(self, endpoint: Endpoint) -> Flaps:
        endpoint.flaps = endpoint.flaps or Flaps(self._settings.timing.hello)
        return endpoint.flaps

    def _miss(self, link: Link, now: float) -> None:
        """A neighbour fell silent, and may come back."""
        endpoint = self.endpoints[link.address]
        endpoint.give_up = LAST_CALL
        if link.kind == "wired":  # the others count a flap as soon as they are doubted
            self._flaps(endpoint).note(now)

    def _leave(self, link: Link, why: str, now: float) -> None:
        for _ in range(3):  # nothing acknowledges a goodbye
            link.send_short(wire.GOODBYE)
        self._end(link, why, now)

    def _introduce(self, reply: Reply, to: Address) -> bytes:
        me = self._settings
        data = wire.encode(*reply, me.id, self._boot, me.mode, me.score)
        self.shared.outgoing.append((data, to))
        return data

    def _end(self, link: Link, why: str, now: float) -> None:
        del self.links[link.address]
        self.endpoints[link.address].link = None
        self._search.lost(link.address, now)
        self._journal.log("info", f"link to {link.id!r} at {link.address} is down: {why}", now)
        self._on_change(link, False, now)

    def _call(self, endpoint: Endpoint, to: Address) -> None:
        self._introduce((wire.CALL, endpoint.token, 0), to)

    def _discover(self, group: Address) -> None:
        self.shared.outgoing.append((wire.encode(wire.DISCOVER, self._boot), group))
