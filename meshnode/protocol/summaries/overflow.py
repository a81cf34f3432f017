"""The prefixes that do not fit a node's summary, in numbered pages.

A node of the first release skips these records, and so has no route to such a prefix. A packet
that we sent it would follow its default route, perhaps back to us. So a node holds only the pages
that its next hops hold, and routes their prefixes only by those hops.
"""

from collections.abc import Iterable
from typing import Any

from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_ANNOUNCED, MAX_PAGES_HEARD, MAX_PREFIXES, PAGE
from meshnode.protocol.routes.routing import Router
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import PREFIXES, Record
from meshnode.protocol.session.sync import PAGES

Pages = dict[int, Record]


class Overflow:
    def __init__(self, node_id: str, router: Router[Any], journal: Journal) -> None:
        self._id = node_id
        self._router = router
        self._journal = journal
        self._neighbours: list[Neighbour] = []
        self._in_use = False  # most meshes have no pages, and should not pay for them
        self.held: dict[str, Pages] = {}
        self.places: dict[str, dict[bytes, int]] = {}
        """By origin, the page of each prefix."""
        self.stale: dict[str, None] = {}

    def announce(self, prefixes: Iterable[bytes], first: tuple[bytes, ...]) -> tuple[bytes, ...]:
        """Page our own prefixes, and return those for the summary, which has had `first`.

        A prefix stays where it is, since a moving one could be in neither record for a moment.
        """
        wanted = dict.fromkeys(prefixes)
        if len(wanted) > MAX_ANNOUNCED:
            raise ValueError(f"{len(wanted)} prefixes, and a node can announce {MAX_ANNOUNCED}")
        ranked = sorted(wanted, key=lambda p: (p not in DEFAULT_ROUTES, p not in first))
        chosen, places = set(ranked[:MAX_PREFIXES]), self.places.get(self._id, {})
        pages: dict[int, list[bytes]] = {}
        for prefix, number in places.items():
            if prefix in wanted:
                pages.setdefault(number, []).append(prefix)
        number = 0
        for prefix in ranked[MAX_PREFIXES:]:
            if prefix not in places:
                while len(pages.setdefault(number, [])) >= PAGE:
                    number += 1
                pages[number].append(prefix)
        self.hold(self._id, {n: (PREFIXES, self._id, n, tuple(p)) for n, p in pages.items()})
        return tuple(prefix for prefix in wanted if prefix in chosen)

    def carries(self, hop: Neighbour, origin: str, prefix: bytes) -> bool:
        number = self.places.get(origin, {}).get(prefix)
        return number in hop.link.heard[PREFIXES].get(origin, ())

    def all_carry(self, origin: str) -> bool:
        """Whether every next hop toward the origin has all of its pages."""
        pages, hops = self.held.get(origin), self._router.routes[origin].next_hops
        return not pages or all(
            pages.keys() <= hop.link.heard[PREFIXES].get(origin, {}).keys() for hop in hops
        )

    def set_neighbours(self, neighbours: list[Neighbour], new_links: list[Link]) -> None:
        self._neighbours = neighbours
        for link in new_links:
            link.outbox.mark(PAGES, (_key(o, n) for o, pages in self.held.items() for n in pages))
        if self._in_use:  # the link in use may differ
            self.stale.update(dict.fromkeys(self.held))
            for neighbour in neighbours:
                self.stale.update(dict.fromkeys(neighbour.link.heard[PREFIXES]))

    def receive(self, link: Link, record: Record, now: float) -> None:
        _, origin, number, prefixes = record
        heard = link.heard[PREFIXES]
        pages = heard.setdefault(origin, {})
        if not prefixes:
            pages.pop(number, None)
        elif number in pages or sum(map(len, heard.values())) < MAX_PAGES_HEARD:
            ours = self.held.get(origin, {}).get(number)
            pages[number] = ours if ours == record else record  # one copy will do
        else:
            link.overflowed = True
            text = f"ignoring prefixes of {origin!r}: {MAX_PAGES_HEARD * PAGE} is the limit"
            self._journal.refuse("refused_prefixes", text, now)
        if not pages:
            del heard[origin]
        self._in_use, self.stale[origin] = True, None

    def record(self, link: Link, key: str) -> Record | None:
        number, origin = int(key[:2]), key[2:]
        if origin == link.id:
            return None
        return self.held.get(origin, {}).get(number, (PREFIXES, origin, number, ()))

    def update(self, moved: list[str]) -> list[str]:
        """Look again at what the next hops hold, and return the origins for which it may differ."""
        if not self._in_use:
            return []
        stale, self.stale = self.stale, {}
        for origin in (*stale, *moved):
            if (route := self._router.routes.get(origin)) and route.next_hops:
                pages: Pages = {}
                for hop in route.next_hops:
                    pages.update(hop.link.heard[PREFIXES].get(origin, ()))
                self.hold(origin, pages)
        return [origin for origin in stale if origin in self._router.routes]

    def hold(self, origin: str, pages: Pages) -> None:
        former = self.held.get(origin, {})
        if pages == former:
            return
        for number in sorted(former.keys() | pages.keys()):
            if former.get(number) != pages.get(number):
                for neighbour in self._neighbours:
                    neighbour.mark(PAGES, _key(origin, number))
        if pages:
            self.held[origin] = pages
            self.places[origin] = {prefix: n for n, page in pages.items() for prefix in page[3]}
        else:
            del self.held[origin], self.places[origin]


def _key(origin: str, number: int) -> str:
    return f"{number:02}{origin}"
