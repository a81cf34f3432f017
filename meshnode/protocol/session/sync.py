"""Links carry state, not events: which keys a neighbour has yet to receive.

Only keys are queued. A key's record is made when it is sent, so a value that changes ten times
while it waits crosses the link once, and a resend carries the latest value, not the lost one.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from meshnode.protocol.limits import WINDOW
from meshnode.protocol.session.records import Record
from meshnode.protocol.session.wire import ACK_BITS, RECORD_ROOM, pack

# A lane is one space of keys. Lower lanes are sent first. Pages go before routes, so that a new
# next hop never seems to lack them.
LINKS, PAGES = -2, -1
REQUESTS, ROUTES, MEMBERS, VOTES, CRITICAL_REQUESTS, CRITICALS, SUMMARIES = range(7)
ADDRESSES, FOLLOWING, UPLINKS = range(7, 10)

Keys = dict[int, list[str]]


class Flight(NamedTuple):
    sent_at: float
    keys: Keys


class Outbox:
    __slots__ = ("in_flight", "pending")

    def __init__(self) -> None:
        self.pending: defaultdict[int, dict[str, None]] = defaultdict(dict)
        """Keys by lane. They are in dicts, not sets, so that a seeded run repeats."""
        self.in_flight: dict[int, Flight] = {}

    @property
    def ready(self) -> bool:
        return bool(self.pending) and len(self.in_flight) < WINDOW

    @property
    def idle(self) -> bool:
        return not self.pending and not self.in_flight

    def mark(self, lane: int, keys: Iterable[str]) -> None:
        if marked := dict.fromkeys(keys):
            self.pending[lane].update(marked)

    def owes(self, lane: int, key: str) -> bool:
        return key in self.pending.get(lane, ()) or any(
            key in flight.keys.get(lane, ()) for flight in self.in_flight.values()
        )

    def owed(self) -> list[tuple[int, list[str]]]:
        """Return, with their lanes, all keys that the neighbour has not acknowledged."""
        flying = [entry for flight in self.in_flight.values() for entry in flight.keys.items()]
        return [(lane, list(keys)) for lane, keys in (*self.pending.items(), *flying)]

    def take(
        self, source: Callable[[int], Callable[[str], Record | None]]
    ) -> tuple[list[bytes], Keys]:
        """Remove one datagram's worth of keys, and return their packed records and them."""
        records: list[bytes] = []
        taken: Keys = {}
        room = RECORD_ROOM
        for lane in sorted(self.pending):
            waiting, record_for = self.pending[lane], source(lane)
            keys = taken[lane] = []
            while waiting:
                key, _ = waiting.popitem()
                record = record_for(key)
                if record is None:
                    continue
                packed = pack(record)
                room -= len(packed)
                if room < 0:
                    waiting[key] = None
                    return records, taken
                records.append(packed)
                keys.append(key)
            del self.pending[lane]
        return records, taken

    def acknowledge(self, ack: int, bits: int) -> tuple[bool, int]:
        """Settle every datagram up to `ack`, and return whether any arrived and how many
        records must go again.

        A receiver drops what arrives out of order, so a datagram that `bits` does not list
        will never be applied.
        """
        delivered, lost = False, 0
        for number in [number for number in self.in_flight if number <= ack]:
            flight = self.in_flight.pop(number)
            age = ack - number
            if not age or (age <= ACK_BITS and bits >> (age - 1) & 1):
                delivered = True
            else:
                for lane, keys in flight.keys.items():
                    self.mark(lane, keys)
                    lost += len(keys)
        return delivered, lost
