"""From routes to nodes to a forwarding table: for each prefix, next hops or "unreachable".

Routes to one node never loop. But a kernel forwards by the longest prefix, so a node that lacks a
prefix sends its packets along a covering one, such as the default route, and perhaps back to where
they came from. Three rules prevent that, and docs/gateways.md says what is left.

- A prefix that is lost or withdrawn is *held* unreachable until no neighbour can still be sending
  it our way (RFC 8966, 3.5.4).
- Before that it may *linger* on its last next hops, since most routes come back by them, but only
  on neighbours that hold it in turn.
- A node's own prefix is unreachable wherever it has no better route, so its unused addresses do
  not follow a covering route back into the mesh.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from meshnode.prefixes import is_default, truncate
from meshnode.protocol.node import Node
from meshnode.protocol.session.link import INSTALLS, Address
from meshnode.protocol.session.records import FLOW
from meshnode.protocol.session.sync import ROUTES, SUMMARIES
from meshnode.protocol.settings import NEVER

Hops = tuple[Address, ...]
UNREACHABLE: Hops = ()


class Loss(NamedTuple):
    at: float
    origin: str


class Forwarding:
    """Call `update` after each step of the node, and at `deadline`. It consumes `Node.moved`."""

    def __init__(self, node: Node, accepts: Callable[[bytes], bool] = lambda prefix: True) -> None:
        self.table: dict[bytes, Hops] = {}
        self.own: frozenset[bytes] = frozenset()
        self._node = node
        self._timing = node.settings.timing
        self._accepts = accepts
        self._revision = -1
        self._announced: tuple[bytes, ...] = ()
        self._gateway_for: set[int] = set()  # families, by the size of their prefixes
        self._accepted: dict[str, tuple[tuple[bytes, ...], list[bytes]]] = {}  # of which prefixes
        self._offers: dict[str, dict[bytes, Hops]] = {}
        self._origins: dict[bytes, tuple[str, ...]] = {}
        self._rivals: dict[str, int] = {}  # the distances that decided between origins
        self._shared: set[bytes] = set()  # prefixes that have had more than one origin
        self._lost: dict[bytes, Loss] = {}  # oldest first, as is the next
        self._lingering: dict[bytes, Hops] = {}
        self._holders: dict[Address, int] = {}  # the boots of the neighbours that install
        self._lengths: Counter[int] = Counter()  # of the prefixes that have next hops
        self._stale_origins = dict.fromkeys(node.router.routes)
        self._stale: set[bytes] = set()
        self._deaf_at = -NEVER  # when a neighbour was last seen to take no records

    def set_filter(self, accepts: Callable[[bytes], bool]) -> None:
        """It takes effect at the next update. What it refuses is removed, and not held."""
        self._accepts = accepts
        self._stale_origins.update(dict.fromkeys(self._accepted))
        self._accepted.clear()
        for prefix in [prefix for prefix in self._lost if not accepts(prefix)]:
            self._release(prefix)

    def hold(self, prefixes: Iterable[bytes], now: float) -> None:
        """Treat those that have no route as just lost: a former process had one."""
        for prefix in prefixes:
            if prefix not in self._origins and prefix not in self._lost and prefix not in self.own:
                self._lost[prefix] = Loss(now, "")
                self._stale.add(prefix)

    def deadline(self) -> float:
        due = NEVER
        if self._lost:
            due = next(iter(self._lost.values())).at + self._timing.hold
        if self._lingering:
            due = min(due, self._lost[next(iter(self._lingering))].at + self._timing.linger)
        return due

    def update(self, now: float) -> set[bytes]:
        """Bring `table` up to date, and return the prefixes that changed."""
        changed: set[bytes] = set()
        if self._node.revision != self._revision or self._stale_origins:
            self._revision = self._node.revision
            changed = self._read_own(now)
            self._read_origins(now)
        if self._lost and next(iter(self._lost.values())).at + self._timing.linger <= now:
            if self._has_deaf_neighbour(now):
                self._deaf_at = now
            if self.deadline() <= now:
                self._expire(now)
        if self._stale:
            stale, self._stale = self._stale, set()
            covers = [prefix[-1] for prefix in stale if self._enter(prefix, changed)]
            shortest = min(covers, default=128)
            for prefix in self.own if covers or not stale.isdisjoint(self.own) else ():
                if prefix[-1] > shortest or prefix in stale:
                    self._enter(prefix, changed)
        return changed

    # What the node knows.

    def _read_own(self, now: float) -> set[bytes]:
        announced = self._node.prefixes_of(self._node.id) or ()
        if announced == self._announced:
            return set()
        former, self.own, self._announced = self.own, frozenset(announced), announced
        self._gateway_for = {len(prefix) for prefix in announced if is_default(prefix)}
        self._stale.update(former ^ self.own, filter(is_default, (*self._origins, *self._lost)))
        for prefix in self.own - former:
            self._release(prefix)
        for prefix in former - self.own:
            if prefix in self._origins:
                self._shared.add(prefix)
            else:
                self._lost[prefix] = Loss(now, self._node.id)
        return {prefix for prefix in former ^ self.own if prefix in self.table}

    def _read_origins(self, now: float) -> None:
        node = self._node
        stale, self._stale_origins = self._stale_origins | dict.fromkeys(node.moved()), {}
        stale.pop(node.id, None)
        for origin in stale:
            self._read_origin(origin, now)
        if stale and self._lingering:
            self._end_lingering(stale)
        for origin, distance in list(self._rivals.items()):  # `moved` does not tell of distances
            if self._distance(origin) != distance:
                del self._rivals[origin]
                self._stale.update(self._shared.intersection(self._offers.get(origin, ())))
        links = (neighbour.link for neighbour in node.neighbours.values())
        holders = {link.address: link.boot for link in links if link.features & INSTALLS}
        if holders != self._holders:  # a neighbour that has restarted holds nothing
            steady = dict(holders.items() & self._holders.items())
            self._holders = holders
            for prefix, hops in self._lingering.items():
                self._lingering[prefix] = tuple(hop for hop in hops if hop in steady)
                self._stale.add(prefix)

    def _read_origin(self, origin: str, now: float) -> None:
        former, reached = self._offers.pop(origin, {}), self._node.way_to(origin)
        offers: dict[bytes, Hops] = {}
        tables = self._node.tables
        if reached and tables.overflow.all_carry(origin) and not tables.directory.behind(origin):
            offers = dict.fromkeys(self._filter(origin), reached.next_hops)
        elif reached:
            distinct: dict[Hops, Hops] = {}  # one copy will do
            for prefix in self._filter(origin):
                if way := self._node.way_to(origin, prefix):
                    offers[prefix] = distinct.setdefault(way.next_hops, way.next_hops)
        else:
            self._accepted.pop(origin, None)
        if offers:
            self._offers[origin] = offers
        if offers == former:
            return
        for prefix, hops in offers.items():
            if former.get(prefix) != hops:
                self._stale.add(prefix)
                if prefix not in former:
                    self._gain(prefix, origin)
        for prefix, hops in former.items():
            if prefix not in offers:
                self._lose(prefix, origin, UNREACHABLE if reached else hops, now)

    def _filter(self, origin: str) -> list[bytes]:
        prefixes = self._node.prefixes_of(origin) or ()
        former, accepted = self._accepted.get(origin, ((), []))
        if prefixes != former:
            known = set(accepted)
            accepted = [prefix for prefix in prefixes if prefix in known or self._accepts(prefix)]
            self._node.journal.counters["prefixes_filtered"] += len(prefixes) - len(accepted)
            self._accepted[origin] = prefixes, accepted
        return accepted

    def _distance(self, origin: str) -> int | None:
        way = self._node.way_to(origin)
        return way.distance if way else None

    # A prefix's life.

    def _gain(self, prefix: bytes, origin: str) -> None:
        others, loss = self._origins.get(prefix, ()), self._lost.pop(prefix, None)
        self._origins[prefix] = (*others, origin)
        self._lingering.pop(prefix, None)
        if others or (loss and loss.origin != origin):
            self._shared.add(prefix)

    def _lose(self, prefix: bytes, origin: str, last_hops: Hops, now: float) -> None:
        self._stale.add(prefix)
        if others := tuple(other for other in self._origins.pop(prefix) if other != origin):
            self._origins[prefix] = others
        elif prefix in self.own or not self._accepts(prefix):
            self._shared.discard(prefix)
        else:
            self._lost[prefix] = Loss(now, origin)
            if self._may_linger(prefix):
                self._lingering[prefix] = tuple(hop for hop in last_hops if hop in self._holders)

    def _may_linger(self, prefix: bytes) -> bool:
        """Routes to two origins may point at each other. And no one holds half a default route."""
        return prefix not in self._shared and not (is_default(prefix) and prefix[-1])

    def _end_lingering(self, origins: dict[str, None]) -> None:
        """Once we offer a route to the origin again, the last next hops may turn to us."""
        reached = {origin for origin in origins if origin not in self._node.router.lost}
        for prefix in [p for p in self._lingering if self._lost[p].origin in reached]:
            del self._lingering[prefix]
            self._stale.add(prefix)

    def _expire(self, now: float) -> None:
        for prefix in list(self._lingering):
            if self._lost[prefix].at + self._timing.linger > now:
                break
            del self._lingering[prefix]
            self._stale.add(prefix)
        behind = now - self._deaf_at < self._timing.hold / 2  # who heard late also lingers late
        for prefix, loss in list(self._lost.items()):
            if loss.at + self._timing.hold > now:
                break
            if behind or self._is_untold(loss.origin):
                self._lost[prefix] = self._lost.pop(prefix)._replace(at=now)
            else:
                self._release(prefix)

    def _has_deaf_neighbour(self, now: float) -> bool:
        """One that has long left records unacknowledged may not have heard of a loss."""
        links = self._node.sensing.links.values()
        flights = (flight for link in links for flight in link.outbox.in_flight.values())
        return any(sent < now - self._timing.linger for sent, _ in flights)

    def _is_untold(self, origin: str) -> bool:
        """Whether news of this origin is still on its way to a neighbour, perhaps as a resend."""
        outboxes = (link.outbox for link in self._node.sensing.links.values())
        return any(box.owes(ROUTES, origin) or box.owes(SUMMARIES, origin) for box in outboxes)

    def _release(self, prefix: bytes) -> None:
        if self._lost.pop(prefix, None):
            self._lingering.pop(prefix, None)
            self._shared.discard(prefix)
            self._stale.add(prefix)

    # The table.

    def _enter(self, prefix: bytes, changed: set[bytes]) -> bool:
        """Return whether the prefix has begun or ceased to have next hops."""
        former, hops = self.table.get(prefix), self._choose(prefix)
        if hops == former:
            return False
        changed.add(prefix)
        if hops is None:
            del self.table[prefix]
        else:
            self.table[prefix] = hops
        self._lengths[prefix[-1]] += bool(hops) - bool(former)
        return bool(hops) != bool(former)

    def _choose(self, prefix: bytes) -> Hops | None:
        default = is_default(prefix)
        if default and len(prefix) in self._gateway_for:
            return None  # ours could beat the uplink's, by its metric or by its length
        if prefix in self.own:
            return UNREACHABLE if self._is_covered(prefix) else None
        if origins := self._origins.get(prefix):
            return self._toward_nearest(prefix, origins)
        if hops := self._lingering.get(prefix):
            return hops
        # A default route is never held: that would keep traffic from the next gateway.
        return UNREACHABLE if prefix in self._lost and not default else None

    def _toward_nearest(self, prefix: bytes, origins: tuple[str, ...]) -> Hops:
        if len(origins) == 1:
            return self._offers[origins[0]][prefix]
        for origin in origins:
            if origin not in self._rivals:
                self._rivals[origin] = self._distance(origin) or 0
        least = min(self._rivals[origin] for origin in origins)
        nearest = (origin for origin in origins if self._rivals[origin] == least)
        return tuple(sorted({hop for origin in nearest for hop in self._offers[origin][prefix]}))

    def _is_covered(self, prefix: bytes) -> bool:
        return any(
            count and length < prefix[-1] and self.table.get(truncate(prefix, length))
            for length, count in self._lengths.items()
        )


def transit_warnings(node: Node) -> list[str]:
    """A node that puts no route into its kernel loses what its neighbours send through it."""
    if not node.settings.install and not node.settings.follow:
        for neighbour in node.neighbours.values():
            if neighbour.link.features & INSTALLS:
                for key in neighbour.link.heard[FLOW]:
                    if key != node.id and node.prefixes_of(key):
                        return [
                            f"{neighbour.id!r} sends traffic for {key!r} through this node, "
                            "which installs no routes; start it with --install-routes"
                        ]
    return []
