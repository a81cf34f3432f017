"""Load along another daemon's routes (Maccari et al., Algorithm 1).

The node is told what share of its traffic for each destination leaves by each neighbour, and sends
each its share of (own traffic + load received), as flows.py does along our own routes.

These routes may loop, and amounts would then go round and grow for ever. So each amount carries
the length of the longest chain of nodes behind it, and a marker: the node at which that length was
last a power of two (Brent's cycle detection). A node that gets its own marker back sends "looped"
in place of an amount, and so does any node that gets that. Around a loop this state holds itself
up, in silence; it clears when the loop opens.
"""

from collections.abc import Collection, Iterable, Mapping
from math import fsum

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_ADDRESSES, MAX_DESTINATIONS
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbours
from meshnode.protocol.session.records import ADDRESS, FOLLOWED, MAX_AMOUNT, NOT_FOLLOWED, Record
from meshnode.protocol.session.sync import ADDRESSES, FOLLOWING

Shares = Mapping[str, float]
"""By neighbour. What is short of 1 goes to routers that run no meshnode."""

Amount = tuple[float, int, str]
"""Load, depth, marker."""

LOOPED = 0
"""In place of a depth."""


class Following:
    def __init__(
        self, node_id: str, traffic: float, neighbours: Neighbours, journal: Journal
    ) -> None:
        self._id = node_id
        self._traffic = traffic
        self._neighbours = neighbours
        self._journal = journal
        self.shares: dict[str, Shares] = {}
        self._received: dict[str, float] = {}
        self._out: dict[str, Amount] = {}
        self._addresses: set[str] = set()
        self.stale: dict[str, None] = {}
        self.address_changes = 0
        """Counts changes to what is known of the neighbours and their addresses."""

    @property
    def load(self) -> float:
        return fsum(self._received.values()) / 2

    @property
    def loops(self) -> list[str]:
        """Destinations toward which this node is in a loop, or fed by one."""
        return sorted(key for key, amount in self._out.items() if amount[1] == LOOPED)

    @property
    def addresses(self) -> list[bytes]:
        return sorted(map(bytes.fromhex, self._addresses))

    def follow(self, key: str, shares: Shares | None) -> None:
        """Set the route to a destination. None: there is no such destination any more."""
        former = self.shares.get(key)
        if shares != former:
            if shares is None:
                del self.shares[key]
            else:
                self.shares[key] = shares
            self._recompute(key)
            self._tell(key, [*(former or ()), *(shares or ())])

    def set_addresses(self, addresses: Collection[bytes]) -> None:
        """Tell the neighbours our addresses, by which they know us in their kernel's routes."""
        former, self._addresses = (
            self._addresses,
            {a.hex() for a in sorted(addresses)[:MAX_ADDRESSES]},
        )
        for neighbour in self._neighbours.values():
            for key in sorted(former ^ self._addresses):
                neighbour.mark(ADDRESSES, key)

    def links_changed(self, new_links: list[Link]) -> None:
        self.address_changes += 1
        self.stale.update(dict.fromkeys(self.shares))
        for link in new_links:
            link.outbox.mark(ADDRESSES, sorted(self._addresses))
            link.outbox.mark(
                FOLLOWING, (k for k, shares in self.shares.items() if link.id in shares)
            )

    def receive(self, link: Link, record: Record, now: float) -> None:
        kind, key = record[:2]
        table = link.heard[ADDRESS if kind == ADDRESS else FOLLOWED]
        most = MAX_ADDRESSES if kind == ADDRESS else MAX_DESTINATIONS
        if kind == NOT_FOLLOWED or (kind == ADDRESS and not record[2]):
            table.pop(key, None)
        elif len(table) < most or key in table:
            table[key] = record
        else:
            link.overflowed = True
            text = f"{link.id!r} sends more than the limit of {most} followed routes or addresses"
            self._journal.refuse("refused_followed", text, now)
        if kind == ADDRESS:
            self.address_changes += 1
        elif key in self.shares:
            self.stale[key] = None

    def record(self, link: Link, key: str) -> Record | None:
        if key == link.id:
            return None
        share = self.shares.get(key, {}).get(link.id)
        if share is None:
            return (NOT_FOLLOWED, key)
        load, depth, marker = self._out[key]
        return (FOLLOWED, key, load * share, depth, marker)

    def address_record(self, link: Link, key: str) -> Record:
        return (ADDRESS, key, key in self._addresses)

    def update(self) -> None:
        stale, self.stale = self.stale, {}
        for key in stale:
            former = self._out.get(key)
            self._recompute(key)
            if self._out.get(key) != former:
                self._tell(key, self.shares.get(key, ()))

    def _recompute(self, key: str) -> None:
        if key not in self.shares:
            self._received.pop(key, None)
            self._out.pop(key, None)
            return
        inputs = [r for n in self._neighbours.values() if (r := n.link.heard[FOLLOWED].get(key))]
        sound = [r for r in inputs if r[3] != LOOPED and r[4] != self._id]
        received = self._received[key] = fsum(r[2] for r in sound)
        depth, marker = max((r[3:] for r in sound), default=(0, ""))
        depth += 1
        if len(sound) < len(inputs) or depth > MAX_DESTINATIONS:
            self._out[key] = (0.0, LOOPED, self._id)
        else:
            marker = marker if depth & (depth - 1) else self._id
            self._out[key] = (min(self._traffic + received, MAX_AMOUNT), depth, marker)

    def _tell(self, key: str, neighbours: Iterable[str]) -> None:
        for name in neighbours:
            if neighbour := self._neighbours.get(name):
                neighbour.mark(FOLLOWING, key)
