"""One session with one neighbour over one path: numbering, acknowledgements and probes."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

from meshnode.protocol.limits import MAX_DATAGRAM, WINDOW
from meshnode.protocol.session import wire
from meshnode.protocol.session.liveness import BUSY_FOR, FIRST_NEWS, Liveness
from meshnode.protocol.session.quarantine import Quarantine, is_risky
from meshnode.protocol.session.records import LINK, Record
from meshnode.protocol.session.sync import ROUTES, Flight, Keys, Outbox
from meshnode.protocol.settings import NEVER, LinkType, Timing

CLEAN_LINK_SLACK = 0.3
"""Seconds. Where nothing has been lost, a late ack means a busy neighbour: leave it be."""

CLEAN_ACK_SLACK = 0.15
"""Half of that is used to wait longer for a datagram that the ack can ride on."""

FIRST_SAMPLES = 3
"""The first hellos of a link are probes, until so many round trips have been timed."""

INFLATES = 2
"""The node reads DEFLATED records."""

INSTALLS = 1
"""The node installs its routes, and holds a lost prefix unreachable as forwarding.py says."""

DRAINS = 4
"""The node reads LOST and ANSWER records, and answers as routes/drain.py says."""

ALARMS = 8
"""The node reads ALARM datagrams."""

FEATURES = INSTALLS | INFLATES | DRAINS | ALARMS
"""A bit for each optional part of the protocol that this code knows."""

Sources = Mapping[int, Callable[["Link", str], Record | None]]
"""For each lane, what makes the current record of a key. None: there is nothing to say."""


class Address(NamedTuple):
    host: str
    port: int
    interface: str = ""

    def __str__(self) -> str:
        if self.interface:
            return f"[{self.host}%{self.interface}]:{self.port}"
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Shared:
    """What all links of a node have in common."""

    __slots__ = (
        "busy_at",
        "busy_since",
        "counters",
        "debug",
        "features",
        "interval_ms",
        "on_cost",
        "on_silence",
        "outgoing",
        "sources",
        "timing",
    )

    def __init__(self, timing: Timing, counters: Counter[str], sources: Sources) -> None:
        self.timing = timing
        self.counters = counters
        self.sources = sources
        self.features = FEATURES & ~INSTALLS
        self.busy_since = self.busy_at = -NEVER
        """The ends of the last spell in which this node got records, or ran late."""
        self.interval_ms = round(timing.hello * 1000)
        self.outgoing: list[tuple[bytes, Address]] = []
        self.debug: Callable[[str, float], None] | None = None
        self.on_cost: Callable[[Link, int, float], None] = lambda link, former, now: None
        """Called when a link has changed its own cost."""
        self.on_silence: Callable[[Link, float], None] = lambda link, now: None
        """Called when a neighbour that had no reason to be slow has missed the first probes."""

    def busy(self, now: float) -> None:
        if now > self.busy_at + BUSY_FOR:
            self.busy_since = now
        self.busy_at = now


class Link:
    """A wired link: its cost is as configured, and it is either up or down."""

    kind: ClassVar[LinkType] = "wired"

    __slots__ = (
        "_ack_at",
        "_answers",
        "_bits",
        "_chase_at",
        "_chases",
        "_highest",
        "_number",
        "_owing_since",
        "_probe",
        "_quarantine",
        "_shared",
        "_tag_out",
        "_unacknowledged",
        "accept",
        "address",
        "boot",
        "cost",
        "due",
        "features",
        "heard",
        "id",
        "liveness",
        "outbox",
        "overflowed",
        "peer",
        "peer_kind",
        "since",
        "tag_in",
    )

    def __init__(
        self,
        shared: Shared,
        address: Address,
        cost: int,
        token: int,
        peer: wire.Introduction,
        now: float,
    ) -> None:
        self._shared = shared
        self.address = address
        self.cost = cost
        self.peer = peer
        self.id = peer.id
        self.boot = peer.boot
        self.since = now
        self.accept: bytes | None = None
        """The handshake's last step, if it was ours. It is repeated until the session is heard."""
        # A tag names the session and the direction, so no old or reflected datagram has it.
        self.tag_in = (peer.token + 2 * token) & wire.MAX_TOKEN
        self._tag_out = (token + 2 * peer.token) & wire.MAX_TOKEN
        self.heard: defaultdict[int, dict[str, Any]] = defaultdict(dict)
        """The neighbour's state, by record type and key."""
        self.outbox = Outbox()
        self.liveness = Liveness(shared.timing, now)
        self._number = self._highest = self._bits = self._unacknowledged = self._chases = 0
        self._ack_at = self._chase_at = self._owing_since = NEVER
        self._probe = (0, 0.0)
        self._answers: list[float] = []  # how long the last probes took
        self.due = self.liveness.due
        self._quarantine: Quarantine | None = None
        self.overflowed = False
        """A record was refused for lack of room, so the neighbour's state is incomplete."""
        self.features = 0
        self.peer_kind: str | None = None
        """The type that the link has at the other end. A node of the first release says none."""

    @property
    def configured_cost(self) -> int:
        return self.cost

    @property
    def doubted(self) -> bool:
        return False

    @property
    def on_probation(self) -> bool:
        return False

    @property
    def by_multicast(self) -> bool:
        return False

    @property
    def qualities(self) -> tuple[float, float]:
        """The shares of datagrams that arrive here, and there."""
        return 1 - self.liveness.loss_here / 100, 1 - self.liveness.loss_there / 100

    @property
    def round_trip(self) -> float:
        """Only a probe is answered at once, and the quickest answer waited least for a CPU."""
        return min(self._answers, default=self.liveness.round_trip)

    def set_cost(self, cost: int) -> None:
        self.cost = cost

    def introduction(self) -> Record:
        return (LINK, "", self._shared.features, self.kind, None, 0)

    def introduced(self, record: Record, now: float) -> None:
        self.features, self.peer_kind = record[2] & FEATURES, record[3]
        self.heard[LINK][""], self._quarantine = record, None

    def save(self, now: float) -> dict[str, Any]:
        """Return what another process needs, beside the records, to carry on this session."""
        return {"numbers": (self._number, self._highest, self._bits), "answers": self._answers}

    def restore(self, saved: dict[str, Any], now: float) -> None:
        self._number, self._highest, self._bits = saved["numbers"]
        self._answers = list(saved["answers"])
        for answer in self._answers:
            self.liveness.measured(answer)

    def say_hello(self, now: float) -> int:
        """Return the size of what was sent."""
        return self._time_round_trip(now) if self._untimed(now) else self.send_short(wire.HELLO)

    def is_new(self, number: int) -> bool:
        """Older datagrams are dropped, which defeats repeats, reordering and replay alike."""
        return number > self._highest

    def receive(self, fields: tuple[Any, ...], now: float) -> None:
        """Take in the header of a new, valid datagram."""
        kind, _, number, interval_ms, loss = fields[1:6]
        step = number - self._highest
        self._bits = (
            (self._bits << 1 | 1) << step - 1 & wire.ALL_BITS if step <= wire.ACK_BITS else 0
        )
        self._highest = number
        if step == number and self._chase_at != NEVER:  # the session is open, so an ack may wait
            self._chase_at = now + self._patience()
        self.liveness.heard(now, interval_ms / 1000, step - 1, loss)
        if kind != wire.HELLO:
            self._acknowledged(fields[6], fields[7], now)
            if len(fields) > 8:
                self._shared.busy(now)
                self.liveness.busy(now)
                self._unacknowledged += 1
                if self._unacknowledged >= WINDOW // 2:
                    self._ack_at = now
                elif self._ack_at == NEVER:
                    slack = 0.0 if self.liveness.lossy else CLEAN_ACK_SLACK
                    self._ack_at = now + self._shared.timing.ack_delay + slack
            elif kind == wire.PROBE:
                self._send_data([])
        self._reschedule(now)

    def service(self, now: float) -> str | None:
        """Send whatever is due. If the link is dead, return why."""
        if self.outbox.pending:
            self._flush(now)
        if now >= self.liveness.due:
            # What keeps us busy has often reached the neighbour too, or starves it of our CPU.
            if self._shared.busy_since < self.liveness.heard_at + FIRST_NEWS:
                self.liveness.busy(self._shared.busy_at)
            if not self.liveness.probe_again(now):
                return f"no answer for {now - self.liveness.heard_at:.2f} s"
            self._send_probe(now)
            if self.kind == "wired" and self.liveness.alarming:
                self._shared.on_silence(self, now)
        if now - self._owing_since > self._shared.timing.forget / 2:
            return f"it answers, but takes no records (is the MTU below {MAX_DATAGRAM + 48}?)"
        if now >= self._chase_at:
            # The answer to a probe shows which datagrams arrived, and only the rest go again.
            self._chases += 1
            self._chase_at = now + self._patience()
            self._send_probe(now)
        if now >= self._ack_at:
            self._send_data([])
        self._reschedule(now)
        return None

    def suspect(self, now: float) -> None:
        self.liveness.suspect(now)
        self._reschedule(now)

    def repeat_accept(self) -> None:
        if self.accept and not self._highest:
            self._shared.outgoing.append((self.accept, self.address))

    def send_short(self, kind: int) -> int:
        """Send a hello or a goodbye, and return its size."""
        data = wire.pack((wire.VERSION, kind, *self._header()))
        self._shared.outgoing.append((data, self.address))
        return len(data)

    def send_alarm(self, silent: str, witness: str, hops: int) -> None:
        data = wire.pack((wire.VERSION, wire.ALARM, *self._header(), silent, witness, hops))
        self._shared.outgoing.append((data, self.address))
        self._shared.counters["alarms_sent"] += 1

    def _untimed(self, now: float) -> bool:
        young = now < self.since + (FIRST_SAMPLES + 1) * self._shared.timing.hello
        return young and len(self._answers) < FIRST_SAMPLES

    def _time_round_trip(self, now: float) -> int:
        """Send a probe in place of a hello, and return its size."""
        data = wire.encode(wire.PROBE, *self._header_with_ack())
        self._shared.outgoing.append((data, self.address))
        self._probe = (self._number, now)
        return len(data)

    def _reschedule(self, now: float) -> None:
        if self.outbox.pending and self.outbox.ready:
            self.due = now
        else:  # the least of three, without the cost of a call to min
            due = self._ack_at if self._ack_at < self._chase_at else self._chase_at
            self.due = due if due < self.liveness.due else self.liveness.due

    def _patience(self) -> float:
        timing = self._shared.timing
        backoff = 1.5 ** min(self._chases, 6) if self._chases else 1.0
        if self.accept and not self._highest:  # it may be lost, and the peer waiting for it
            return self.liveness.answer_time * backoff
        slack = 0.0 if self.liveness.lossy else CLEAN_LINK_SLACK
        return (self.liveness.answer_time + timing.ack_delay + slack) * backoff

    def _acknowledged(self, ack: int, bits: int, now: float) -> None:
        in_flight = self.outbox.in_flight
        if ack in in_flight:
            # The ack may have waited for a ride, so it gives only bounds on the round trip.
            most = now - in_flight[ack].sent_at
            least = most - self._shared.timing.ack_delay - CLEAN_ACK_SLACK
            self.liveness.measured(min(max(self.round_trip, least), most))
        elif ack and ack == self._probe[0]:
            self.liveness.measured(now - self._probe[1])
            self._answers = [*self._answers[-4:], now - self._probe[1]]
            self._probe = (0, 0.0)
        if before := len(in_flight):
            delivered, lost = self.outbox.acknowledge(ack, bits)
            self._shared.counters["records_lost"] += lost
            if lost and (debug := self._shared.debug):
                debug(f"{lost} record(s) did not reach {self.id!r}, and go again", now)
            if lost and self.peer_kind is None:
                self._quarantine = self._quarantine or Quarantine()
            if delivered:
                self._owing_since = now if in_flight else NEVER
            if len(in_flight) < before:
                self._chases = 0
                self._chase_at = now + self._patience() if in_flight else NEVER

    def _flush(self, now: float) -> None:
        outbox, sources = self.outbox, self._shared.sources
        if self._quarantine and not self._isolate(self._quarantine, now):
            return
        while outbox.ready:
            records, keys = outbox.take(lambda lane: partial(sources[lane], self))
            if records:
                self._launch(records, keys, now)
        self._owing_since = min(self._owing_since, now) if outbox.in_flight else NEVER

    def _launch(self, records: list[bytes], keys: Keys, now: float) -> None:
        self._send_data(wire.deflated(records) if self.features & INFLATES else records)
        self.outbox.in_flight[self._number] = Flight(now, keys)
        if self._chase_at == NEVER or self._chases:
            self._chase_at = min(self._chase_at, now + self._patience())
        counters = self._shared.counters
        counters["data_datagrams_sent"] += 1
        counters["records_sent"] += len(records)
        counters["route_records_sent"] += len(keys.get(ROUTES, ()))

    def _isolate(self, quarantine: Quarantine, now: float) -> bool:
        """Send each waiting record that may be refused alone. Return whether none is left."""
        pending = self.outbox.pending
        for lane, key in [(lane, key) for lane, keys in pending.items() for key in keys]:
            if not self.outbox.ready:
                return False
            if (record := self._shared.sources[lane](self, key)) and is_risky(record):
                del pending[lane][key]
                if quarantine.may_send(packed := wire.pack(record)):
                    self._launch([packed], {lane: [key]}, now)
                else:
                    self._shared.counters["records_refused"] += 1
        return True

    def _header(self) -> tuple[int, ...]:
        self._number += 1
        return self._tag_out, self._number, self._shared.interval_ms, self.liveness.loss_here

    def _header_with_ack(self) -> tuple[int, ...]:
        self._ack_at, self._unacknowledged = NEVER, 0
        return *self._header(), self._highest, self._bits

    def _send_data(self, records: list[bytes]) -> None:
        data = wire.encode_data(self._header_with_ack(), records)
        self._shared.outgoing.append((data, self.address))

    def _send_probe(self, now: float) -> None:
        self.repeat_accept()
        self._time_round_trip(now)
        self._shared.counters["probes_sent"] += 1
        if debug := self._shared.debug:
            debug(f"probing {self.id!r}, last heard {now - self.liveness.heard_at:.2f} s ago", now)
