"""Every node's summary, spread to every node.

A node holds what its next hops toward the origin hold, as Maccari's Algorithm 2 takes its load. So
the origin's own word prevails in the end, whatever boot or version anybody else has claimed.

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

UNVOUCHED = 2.0
"""Seconds for which a summary is kept that is newer than the next hops' copies. A new next hop
sends its current copy well within that time."""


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
        self.unvouched: dict[str, float] = {}
        """Since when no next hop has had the summary that is held."""
        self.unshared: dict[str, None] = {}
        """Nodes whose new scores are held, and have yet to be handed on."""
        self._awaited: set[str] = set()  # nodes of whose prefixes some next hop was behind
        self.gateways: set[str] = set()
        self.without_gateway_load: set[str] = set()

    def get(self, key: str) -> Summary | None:
        entry = self.entries.get(key)
        return decode_summary(entry[BODY]) if entry else None

    def publish(self, summary: Summary) -> None:
        body, entry = encode_summary(summary), self.entries.get(self._id)
        if entry is None or entry[BODY] != body:
            self._hold((SUMMARY, self._id, self._boot, entry[VERSION] + 1 if entry else 0, body))

    def restore(self, entries: list[Record]) -> None:
        """Take up the summaries of this node's former process."""
        for record in entries:
            self._hold(record)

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
        if key in self._awaited:
            self.urgent[key] = None
        if record[0] == NO_SUMMARY:
            heard.pop(key, None)
        elif len(heard) >= MAX_DESTINATIONS and key not in heard:
            link.overflowed = True
            text = f"ignoring {key!r}: {MAX_DESTINATIONS} summaries is the limit"
            self._journal.refuse("refused_destinations", text, now)
            return
        elif entry and self._is_next_scores(link, entry, record):
            heard[key] = self.entries[key] = record
            self.changes += 1
            self._unflooded.add(key)
            self.unshared[key] = None
            return
        else:
            former = heard.get(key)
            heard[key] = entry if entry == record else record  # one copy will do
            if entry and entry != record and _is_no_newer(record, entry):
                if self._is_next_hop(link, key) and link.peer_kind:
                    self.unvouched[key] = now - UNVOUCHED  # its copy is current, so no waiting
                else:
                    # Two nodes with other bodies of one version must not correct each other.
                    ours_prevails = record[VERSION] < entry[VERSION] or key in link.heard[FLOW]
                    if ours_prevails and not _advances(former, record):
                        link.outbox.mark(SUMMARIES, [key])  # it lost what we took it to have
                    if key not in self.disputed:
                        return
            elif entry == record and key not in self.disputed and key not in self.unvouched:
                return
        urgent = entry is None or (record[0] == SUMMARY and _is_news(entry, record))
        (self.urgent if urgent else self.stale)[key] = None

    def catch_up(self, link: Link, key: str) -> None:
        """The neighbour has begun to reach this node through us, so its scores come from us."""
        entry = self.entries.get(key)
        if key in self._unflooded or (entry and link.heard[SUMMARY].get(key) == entry):
            link.outbox.mark(SUMMARIES, [key])
        elif entry is None and key in link.heard[SUMMARY]:
            self.urgent[key] = None

    def record(self, link: Link, key: str) -> Record | None:
        return None if key == link.id else self.entries.get(key, (NO_SUMMARY, key))

    def update(self, keys: dict[str, None] | list[str], now: float) -> list[str]:
        """Look again at what the neighbours hold for these nodes, and return those that changed."""
        changed = [key for key in keys if self._choose(key, now) or key in self._awaited]
        self._awaited.difference_update(changed)
        return changed

    def behind(self, key: str) -> dict[Neighbour, tuple[bytes, ...]]:
        """Return the next hops that last told of other prefixes than those held, with theirs.

        `update` returns the key when one of them has spoken again.
        """
        route, summary, found = self._router.routes.get(key), self.get(key), {}
        if route and summary:
            for hop in route.next_hops:
                if hop.link.peer_kind and (copy := hop.link.heard[SUMMARY].get(key)):
                    theirs = decode_summary(copy[BODY]).prefixes
                    if theirs != summary.prefixes:
                        found[hop] = theirs
                        self._awaited.add(key)
        return found

    def share(self) -> dict[str, None]:
        """Hand the new scores on, and return whose they are."""
        unshared, self.unshared = self.unshared, {}
        for neighbour in self.neighbours:
            for link in neighbour.links:
                flows = link.heard[FLOW]
                if keys := [key for key in unshared if key in flows]:
                    for each in neighbour.links:
                        each.outbox.mark(SUMMARIES, keys)
        return unshared

    def forget(self, key: str) -> None:
        self.disputed.pop(key, None)
        self.unvouched.pop(key, None)
        self.unshared.pop(key, None)
        for members in (self._unflooded, self._awaited, self.gateways, self.without_gateway_load):
            members.discard(key)
        if self.entries.pop(key, None):
            for neighbour in self.neighbours:
                neighbour.mark(SUMMARIES, key)

    def _is_next_scores(self, link: Link, entry: Record, record: Record) -> bool:
        """The usual case, which needs no choice: a next hop has later scores, and no other news."""
        if record[VERSION] <= entry[VERSION] or record[BOOT] != entry[BOOT]:
            return False
        key, was, now = record[1], decode_summary(entry[BODY]), decode_summary(record[BODY])
        return (
            was.scores is not None
            and now.scores is not None
            and len(was.scores.later) == len(now.scores.later)
            and was.prefixes == now.prefixes
            and not (self.unvouched or self.disputed)
            and self._is_next_hop(link, key)
        )

    def _is_next_hop(self, link: Link, key: str) -> bool:
        route = self._router.routes.get(key)
        for hop in route.next_hops if route else ():  # noqa: SIM110 (a generator is slower)
            if hop.link is link:
                return True
        return False

    def _choose(self, key: str, now: float) -> bool:
        route, entry = self._router.routes.get(key), self.entries.get(key)
        hops = route.next_hops if route else ()
        copies = [r for hop in hops if (r := hop.link.heard[SUMMARY].get(key))]
        unvouched_since = self.unvouched.pop(key, now)
        if not copies and entry is None and hops:
            # Who sends us packets for the node's prefixes must not get them back by a covering one.
            links = [n.link for n in self.neighbours if key in n.link.heard[FLOW]]
            copies = [r for link in links if (r := link.heard[SUMMARY].get(key))]
        if not copies:
            self.disputed.pop(key, None)
            return False
        best = copies[0]
        if len(copies) > 1:  # boots have no order, so the one held stays while a next hop has it
            boot = entry[BOOT] if entry and entry[BOOT] in [r[BOOT] for r in copies] else best[BOOT]
            best = max(copies, key=lambda r: (r[BOOT] == boot, r[VERSION], r == entry))
        for neighbour in self.neighbours:
            if (record := neighbour.link.heard[SUMMARY].get(key)) and record[BOOT] != best[BOOT]:
                self.disputed.setdefault(key, now)
                break
        else:
            self.disputed.pop(key, None)
        if best == entry:
            return False
        if entry and _is_no_newer(best, entry):
            if not all(hop.link.peer_kind for hop in hops):
                return False  # the first release does not send back what it was sent
            if now - unvouched_since < UNVOUCHED:
                self.unvouched[key] = unvouched_since
                return False
        self._hold(best)
        return True

    def _hold(self, record: Record) -> None:
        key, summary = record[1], decode_summary(record[BODY])
        former, self.entries[key] = self.entries.get(key), record
        self.changes += 1
        if summary.scores:
            lacks = not summary.scores.has("gateway_load")
            (self.without_gateway_load.add if lacks else self.without_gateway_load.discard)(key)
        flood = former is None or key == self._id or _is_news(former, record)
        if flood:
            (self.gateways.add if summary.is_gateway else self.gateways.discard)(key)
        (self._unflooded.discard if flood else self._unflooded.add)(key)
        # Who sent it has it, but must hear if we have given up another boot for it.
        same_boot = former is None or former[BOOT] == record[BOOT]
        for neighbour in self.neighbours:
            if flood and not (same_boot and neighbour.link.heard[SUMMARY].get(key) == record):
                neighbour.mark(SUMMARIES, key)
                continue
            for link in neighbour.links:
                if key in link.heard[FLOW]:
                    neighbour.mark(SUMMARIES, key)


def _is_no_newer(record: Record, than: Record) -> bool:
    return bool(record[BOOT] == than[BOOT] and record[VERSION] <= than[VERSION])


def _is_news(former: Record, record: Record) -> bool:
    """Whether it is more than the next scores."""
    return (
        former[BOOT] != record[BOOT]
        or former[VERSION] >= record[VERSION]
        or decode_summary(former[BODY]).prefixes != decode_summary(record[BODY]).prefixes
    )


def _advances(former: Record | None, record: Record) -> bool:
    return former is not None and former[BOOT] == record[BOOT] and former[VERSION] < record[VERSION]
