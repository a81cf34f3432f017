"""Every node's summary, spread to every node.

Within one boot of a node the highest version wins, from whichever neighbour it comes. Boot ids
have no order, so which boot is the living one is taken from the next hops toward the node, as
Maccari's Algorithm 2 takes its load.

News that the kernel needs, a boot or prefixes, is flooded at once. New scores are frequent and can
wait, so they travel only against the next hops: to the neighbours that reach the node through us.
"""

from typing import Any

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_DESTINATIONS
from meshnode.protocol.routes.routing import Router
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import FLOW, NO_SUMMARY, SUMMARY, Record
from meshnode.protocol.session.sync import SUMMARIES
from meshnode.protocol.summaries.summary import Summary, decode_summary, encode_summary

BOOT, VERSION, BODY = 2, 3, 4


class Directory:
    def __init__(self, node_id: str, boot: int, router: Router[Any], journal: Journal) -> None:
        self._id = node_id
        self._boot = boot
        self._router = router
        self._journal = journal
        self.neighbours: list[Neighbour] = []
        self.entries: dict[str, Record] = {}
        self.changes = 0
        self.stale: dict[str, None] = {}
        self.urgent: dict[str, None] = {}
        """Nodes with a new boot or new prefixes, which the kernel is waiting for."""
        self._unflooded: set[str] = set()  # entries that only some neighbours were sent
        self.disputed: dict[str, float] = {}
        """Since when neighbours have disagreed about a node's boot."""

    def get(self, key: str) -> Summary | None:
        entry = self.entries.get(key)
        return decode_summary(entry[BODY]) if entry else None

    def publish(self, summary: Summary) -> None:
        body, entry = encode_summary(summary), self.entries.get(self._id)
        if entry is None or entry[BODY] != body:
            self._hold((SUMMARY, self._id, self._boot, entry[VERSION] + 1 if entry else 0, body))

    def set_neighbours(self, neighbours: list[Neighbour], new_links: list[Link]) -> None:
        self.neighbours = neighbours
        for link in new_links:
            link.outbox.mark(SUMMARIES, self.entries)
        self.stale.update(dict.fromkeys(self._router.routes))

    def check(self, record: Record) -> None:
        """Raise Malformed for a bad body. Most arrive several times and are decoded once."""
        entry = self.entries.get(record[1])
        if entry is None or entry[BODY] != record[BODY]:
            decode_summary(record[BODY])

    def receive(self, link: Link, record: Record, now: float) -> None:
        key, heard = record[1], link.heard[SUMMARY]
        entry = self.entries.get(key)
        if record[0] == NO_SUMMARY:
            heard.pop(key, None)
        elif len(heard) >= MAX_DESTINATIONS and key not in heard:
            text = f"ignoring {key!r}: {MAX_DESTINATIONS} summaries is the limit"
            self._journal.refuse("refused_destinations", text, now)
            return
        else:
            former = heard.get(key)
            heard[key] = entry if entry == record else record  # one copy will do
            if entry and entry[BOOT] == record[BOOT] and entry[VERSION] >= record[VERSION]:
                if entry[VERSION] > record[VERSION] and not _advances(former, record):
                    link.outbox.mark(SUMMARIES, [key])  # it lost what we took it to have
                if key not in self.disputed:
                    return
        urgent = entry is None or (record[0] == SUMMARY and _is_news(entry, record))
        (self.urgent if urgent else self.stale)[key] = None

    def catch_up(self, link: Link, key: str) -> None:
        """The neighbour has begun to reach this node through us, so its scores come from us."""
        if key in self._unflooded and link.heard[SUMMARY].get(key) != self.entries[key]:
            link.outbox.mark(SUMMARIES, [key])

    def record(self, link: Link, key: str) -> Record | None:
        return None if key == link.id else self.entries.get(key, (NO_SUMMARY, key))

    def update(self, keys: dict[str, None] | list[str], now: float) -> list[str]:
        """Look again at what the neighbours hold for these nodes, and return those that changed."""
        return [key for key in keys if self._choose(key, now)]

    def forget(self, key: str) -> None:
        self.disputed.pop(key, None)
        self._unflooded.discard(key)
        if self.entries.pop(key, None):
            for neighbour in self.neighbours:
                neighbour.mark(SUMMARIES, key)

    def _choose(self, key: str, now: float) -> bool:
        route, entry = self._router.routes.get(key), self.entries.get(key)
        if route is None or not route.next_hops:
            self.disputed.pop(key, None)
            return False
        boots = [r[BOOT] for hop in route.next_hops if (r := hop.link.heard[SUMMARY].get(key))]
        if not boots:
            self.disputed.pop(key, None)
            return False
        boot = entry[BOOT] if entry and entry[BOOT] in boots else boots[0]
        best = entry if entry and entry[BOOT] == boot else None
        agreed = True
        for neighbour in self.neighbours:
            if record := neighbour.link.heard[SUMMARY].get(key):
                if record[BOOT] != boot:
                    agreed = False
                elif best is None or record[VERSION] > best[VERSION]:
                    best = record
        if agreed:
            self.disputed.pop(key, None)
        else:
            self.disputed.setdefault(key, now)
        if best is None or best is entry:
            return False
        self._hold(best)
        return True

    def _hold(self, record: Record) -> None:
        key = record[1]
        former, self.entries[key] = self.entries.get(key), record
        self.changes += 1
        same_boot = former is not None and former[BOOT] == record[BOOT]
        flood = former is None or key == self._id or _is_news(former, record)
        (self._unflooded.discard if flood else self._unflooded.add)(key)
        for neighbour in self.neighbours:
            if same_boot and neighbour.link.heard[SUMMARY].get(key) == record:
                continue
            if flood or any(key in link.heard[FLOW] for link in neighbour.links):
                neighbour.mark(SUMMARIES, key)


def _is_news(former: Record, record: Record) -> bool:
    """Whether more than the scores has changed."""
    return (
        former[BOOT] != record[BOOT]
        or decode_summary(former[BODY]).prefixes != decode_summary(record[BODY]).prefixes
    )


def _advances(former: Record | None, record: Record) -> bool:
    return former is not None and former[BOOT] == record[BOOT] and former[VERSION] < record[VERSION]
