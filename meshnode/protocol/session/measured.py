"""Links whose cost is measured, and which ride out silence: tunnels and radios."""

from math import ceil
from typing import Any

from meshnode.protocol.session import beacons, pricing, wire
from meshnode.protocol.session.link import FIRST_SAMPLES, Address, Link, Shared
from meshnode.protocol.session.patience import DEAF, Patience
from meshnode.protocol.session.pricing import DOUBT, PROBATION, Flaps, Price
from meshnode.protocol.session.quality import UNKNOWN, Estimate, Meter
from meshnode.protocol.session.records import Record
from meshnode.protocol.session.sync import LINKS
from meshnode.protocol.settings import NEVER

TUNNEL_PROBES = 4
"""One hello of a tunnel in so many is a probe, which times the round trip."""

LONG_OVERDUE = 8
"""Lost beacons are counted when the next one arrives, or after so many intervals without one."""


class MeasuredLink(Link):
    __slots__ = ("_configured", "_flaps", "_meter", "_silent", "_trusted_at", "patience", "price")

    def __init__(
        self,
        shared: Shared,
        address: Address,
        cost: int,
        token: int,
        peer: wire.Introduction,
        now: float,
        flaps: Flaps,
        steps: int = 0,
    ) -> None:
        super().__init__(shared, address, cost, token, peer, now)
        self.liveness = self.patience = Patience(shared.timing, now, flaps)
        self.price = Price(steps)
        self._configured = cost
        self._flaps = flaps
        self._meter = Meter()
        self._silent = False
        self._trusted_at = now + hold if (hold := flaps.hold(now)) else -NEVER
        self.cost = self._cost()

    @property
    def configured_cost(self) -> int:
        return self._configured

    @property
    def doubted(self) -> bool:
        return self._trusted_at > -NEVER

    @property
    def on_probation(self) -> bool:
        return self.price.on_probation

    @property
    def qualities(self) -> tuple[float, float]:
        return self.patience.inward.share, self.patience.outward.share

    def set_cost(self, cost: int) -> None:
        self._configured = cost
        self.cost = self._cost()

    def receive(self, fields: tuple[Any, ...], now: float) -> None:
        if not self.by_multicast:
            self._count(fields[3] - self._highest - 1)
            if fields[5] != DEAF:  # the neighbour's window is not told, and is at most this long
                samples = min(self._number, self.patience.inward.samples, 128)
                self.patience.outward = Estimate(1 - fields[5] / 100, samples)
        super().receive(fields, now)
        self._review(now)

    def service(self, now: float) -> str | None:
        if dead := super().service(now):
            return dead
        self._review(now)
        return None

    def save(self, now: float) -> dict[str, Any]:
        # A link that is silent now is found so again within two hellos.
        doubt = 2 * self._shared.timing.hello if self._silent else self._trusted_at - now
        return super().save(now) | {
            "price": (self.price.steps, self.price.on_probation),
            "meter": self._meter.save(),
            "outward": self.patience.outward,
            "doubt": doubt,
        }

    def restore(self, saved: dict[str, Any], now: float) -> None:
        super().restore(saved, now)
        self.price.steps, self.price.on_probation = saved["price"]
        self._meter.restore(*saved["meter"])
        self.patience.inward = self._meter.estimate
        self.patience.outward = Estimate(*saved["outward"])
        self._trusted_at = now + saved["doubt"]
        self.cost = self._cost()

    def _count(self, missed: int, arrived: bool = True) -> None:
        # A fade is answered by doubt. Counting it too would keep the cost up long after it.
        self._meter.count(min(missed, 1) if self._silent else missed, arrived)
        self.patience.inward = self._meter.estimate

    def _cost(self) -> int:
        return self.price.of(self._configured) + self.doubted * DOUBT

    def _review(self, now: float) -> None:
        """Start or end doubt."""
        if self._silent != self.patience.silent:
            self._silent = self.patience.silent
            if self._silent:
                self._flaps.note(now)
                self._shared.counters["links_doubted"] += 1
            self._trusted_at = NEVER if self._silent else now + self._flaps.hold(now)
            self._reprice(now)

    def _reprice(self, now: float) -> None:
        if now >= self._trusted_at:
            self._trusted_at = -NEVER
        if (cost := self._cost()) != self.cost:
            former, self.cost = self.cost, cost
            self._shared.on_cost(self, former, now)


class Tunnel(MeasuredLink):
    """Its cost grows with the round trip (RFC 9616)."""

    __slots__ = ("_hellos", "_samples")

    kind = "tunnel"

    def __init__(self, *link: Any) -> None:
        super().__init__(*link)
        self._hellos = 0
        self._samples: list[float] = []

    def say_hello(self, now: float) -> int:
        self._hellos += 1
        # The last answer only, or a delay spike would fill the samples with the probes it causes.
        if self._answers and (self._hellos % TUNNEL_PROBES == 1 or self.on_probation):
            self._samples = [*self._samples[-4:], self._answers[-1]]
        if len(self._samples) >= FIRST_SAMPLES:
            median = sorted(self._samples)[(len(self._samples) - 1) // 2]
            self.price.follow(pricing.delay_factor(median), 0.0)
        self._reprice(now)
        if self.on_probation or not self._hellos % TUNNEL_PROBES:
            return self._time_round_trip(now)
        return self.send_short(wire.HELLO)

    def _cost(self) -> int:
        most = round(self._configured * pricing.FAR_FACTOR)
        return min(self.price.of(self._configured), most) + self.doubted * DOUBT


class Radio(MeasuredLink):
    """Its cost is the configured one times the ETX.

    It is measured by beacons if both ends send them, and otherwise by its unicast datagrams.
    """

    __slots__ = ("_beacon", "_beacon_due", "_beacon_gap", "_overdue", "_theirs", "channel")

    kind = "wireless"

    def __init__(self, *link: Any, channel: beacons.Channel | None) -> None:
        super().__init__(*link, steps=pricing.PROBATION_STEPS)  # type: ignore[misc]
        self.channel = channel
        self._theirs: int | None = None  # the neighbour's channel
        self._beacon = self._overdue = 0
        self._beacon_gap = self._shared.timing.hello
        self._beacon_due = NEVER

    @property
    def by_multicast(self) -> bool:
        return self._theirs is not None

    def introduction(self) -> Record:
        record = super().introduction()
        return (*record[:4], self.channel.token, self.channel.number) if self.channel else record

    def introduced(self, record: Record, now: float) -> None:
        super().introduced(record, now)
        if self.channel and self._theirs is None and record[4] is not None:
            self._theirs, self._beacon = record[4:6]
            self._beacon_due = now + self._beacon_gap
            self._meter = Meter()
            self.patience.inward = self.patience.outward = UNKNOWN

    def save(self, now: float) -> dict[str, Any]:
        return super().save(now) | {"beacon": (self._beacon, self._overdue)}

    def restore(self, saved: dict[str, Any], now: float) -> None:
        super().restore(saved, now)
        self._beacon, self._overdue = saved["beacon"]

    def receive(self, fields: tuple[Any, ...], now: float) -> None:
        if (interval := fields[4] / 1000) > self._beacon_gap:  # it pauses, and sends no beacons
            self._beacon_due = max(self._beacon_due, now + interval)
        super().receive(fields, now)

    def report(self) -> bytes:
        heard = None if self.patience.deaf else self.patience.inward
        return beacons.encode_report(beacons.name_of(self._tag_out), heard)

    def hear_beacon(self, fields: tuple[Any, ...], now: float) -> bool:
        """Return whether it was new."""
        _, _, channel, number, interval_ms, reports = fields
        if channel != self._theirs or number <= self._beacon:
            return False
        self._count(max(number - self._beacon - 1 - self._overdue, 0))
        self._beacon, self._overdue, self._beacon_gap = number, 0, interval_ms / 1000
        self._beacon_due = now + self._beacon_gap
        try:
            heard_there = beacons.find_report(reports, beacons.name_of(self.tag_in))
        except KeyError:  # it has ended this session, or it is another neighbour's turn
            return True
        if heard_there is None:
            self.patience.unheard(now)
        else:
            self.patience.outward = heard_there
            self.patience.alive(now, self._beacon_gap)
        self._reschedule(now)
        self._review(now)
        return True

    def say_hello(self, now: float) -> int:
        overdue = ceil((now - self._beacon_due) / self._beacon_gap) if self.by_multicast else 0
        if overdue >= self._overdue + LONG_OVERDUE and not self._silent:
            self._count(overdue - self._overdue, arrived=False)
            self._overdue = overdue
        inward, outward = self.patience.inward, self.patience.outward
        if not outward.samples and inward.samples >= 2 * PROBATION:
            outward = inward  # no report gets through
        samples = min(inward.samples, outward.samples)
        if not self.on_probation or samples >= PROBATION:
            self.price.follow(*pricing.etx(inward, outward), fresh=samples < pricing.FRESH)
        self._reprice(now)
        if self.by_multicast and not self.outbox.owes(LINKS, "") and not self._untimed(now):
            return 0  # the neighbour listens to our beacons
        return super().say_hello(now)
