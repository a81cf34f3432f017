"""Random records that are well formed, as a faulty neighbour might send them."""

from collections.abc import Callable, Sequence
from random import Random
from typing import Any, TypeVar

from meshnode.cost import UNIT
from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol import Node, limits
from meshnode.protocol.session import records, wire
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.records import MAX_AMOUNT, MAX_DISTANCE, Record
from meshnode.protocol.summaries.directory import BODY, BOOT, VERSION
from meshnode.protocol.summaries.summary import Scores, Summary, encode_summary

T = TypeVar("T")

MADE_UP = ("ghost", "zz", "\U0001f6dc", "x" * 128)
HUGE = (limits.HIGH_SEQNO, limits.HIGH_SEQNO + limits.SEQNO_STEP, 2**52, 2**53 - 1, 2**53)
PREFIXES = (*DEFAULT_ROUTES, *(bytes([10, 3, number, 0, 24]) for number in range(60)))


class Nonsense:
    """Values are extreme, or close to what `node` really knows, which is harder to tell apart."""

    def __init__(self, node: Node, ids: Sequence[str], rng: Random) -> None:
        self._node, self._ids, self._rng = node, ids, rng
        self._wild = rng.choice((0.0, 0.1, 0.5))
        amount, count, seqno, name = self._amount, self._count, self._seqno, self._id
        self.makers: dict[int, Callable[[str], tuple[Any, ...]]] = {
            records.ROUTE: lambda k: (k, seqno(k), self._distance(), self._paths()),
            records.FLOW: lambda k: (k, amount(), amount()),
            records.NO_ROUTE: lambda k: (k,),
            records.REQUEST: lambda k: (k, seqno(k)),
            records.SUMMARY: self._summary,
            records.NO_SUMMARY: lambda k: (k,),
            records.MEMBER: lambda k: (k, self._pick((None, 1, 2, 3), (limits.MAX_LINKS,))),
            records.VOTE: self._vote,
            records.CRITICAL: lambda k: (k, seqno(k), self._pick((0, 1, 2), (MAX_DISTANCE,))),
            records.NOT_CRITICAL: lambda k: (k,),
            records.CRITICAL_REQUEST: lambda k: (k, seqno(k)),
            records.FOLLOWED: lambda k: (k, amount(), count(limits.MAX_DESTINATIONS), name()),
            records.NOT_FOLLOWED: lambda k: (k,),
            records.ADDRESS: lambda _: (rng.randbytes(rng.choice((4, 16))).hex(), self._coin()),
            records.LINK: self._link,
            records.PREFIXES: self._page,
            records.UPLINK: lambda _: ("", self._distance(), amount()),
            records.LOST: lambda k: (k, count(), count() * rng.choice((-1, 0, 1))),
            records.ANSWER: lambda k: (*self.makers[records.ROUTE](k), count()),
        }

    def record(self, kind: int | None = None) -> Record:
        if kind is None:  # these two spread furthest
            kind = self._rng.choice([*self.makers, *(records.ROUTE, records.SUMMARY) * 4])
        return (kind, *self.makers[kind](self._id()))

    def beacon(self, link: Link) -> bytes:
        """One on the link's channel, if it has any."""
        channel, number = link.introduction()[4:6]
        reports = self._rng.randbytes(5 * self._rng.randrange(3))
        interval = self._pick((1000,), (1, int(1000 * limits.MAX_INTERVAL)))
        return wire.encode(wire.BEACON, channel or 0, self._near(number), interval, reports)

    def _pick(self, plausible: Sequence[T], extreme: Sequence[T]) -> T:
        return self._rng.choice(extreme if self._rng.random() < self._wild else plausible)

    def _coin(self) -> bool:
        return self._rng.random() < 0.5

    def _id(self) -> str:
        return self._rng.choice(MADE_UP if self._rng.random() < 0.15 else self._ids)

    def _count(self, most: int = limits.MAX_SEQNO) -> int:
        return self._pick(range(40), (most,))

    def _near(self, true: int) -> int:
        near = [min(max(true + step, 0), limits.MAX_SEQNO) for step in (-1, 0, 0, 1, 1, 2, 50)]
        return self._pick(near, (0, *HUGE))

    def _seqno(self, key: str) -> int:
        route = self._node.router.routes.get(key)
        return self._near(route.seqno if route else 0)

    def _distance(self) -> int:
        return self._pick((0, UNIT // 10, UNIT, 2 * UNIT, 5 * UNIT), (1, 2**63, MAX_DISTANCE))

    def _paths(self) -> float:
        return self._pick((1.0, 2.0), (limits.MAX_PATHS,))

    def _amount(self) -> float:
        return self._pick((0.0, 0.5, 1.0, 7.0), (5e-324, MAX_AMOUNT))

    def _prefixes(self, most: int) -> tuple[bytes, ...]:
        return tuple(self._rng.sample(PREFIXES, self._pick((0, 1, 2), (most,))))

    def _page(self, key: str) -> tuple[Any, ...]:
        return key, self._pick((0, 1), (limits.MAX_PAGES - 1,)), self._prefixes(limits.PAGE)

    def _vote(self, _: str) -> tuple[Any, ...]:
        best, dissenter = ((self._count(), self._id(), self._id()) for _ in range(2))
        return "", self._count(), self._id(), self._id(), best, dissenter if self._coin() else None

    def _link(self, _: str) -> tuple[Any, ...]:
        kind = self._pick(("wired", "wireless", "tunnel"), MADE_UP)
        return "", self._count(), kind, self._count() if self._coin() else None, self._count()

    def _summary(self, key: str) -> tuple[Any, ...]:
        true = self._node.directory.entries.get(key, (records.SUMMARY, key, 0, 0, b""))
        boot = true[BOOT] if self._rng.random() < 0.7 else self._count()
        body = true[BODY] if true[BODY] and self._rng.random() < 0.2 else self._body()
        return key, boot, self._near(true[VERSION]), body

    def _body(self) -> bytes:
        rng, amount = self._rng, self._amount
        values = [self._count(limits.MAX_LINKS), *(amount() for _ in range(4)), self._count()]
        later = rng.choice(((), (None,), (amount(),)))
        scores = Scores.of([*values, rng.randrange(3), self._id(), amount(), None, *later])
        return encode_summary(
            Summary(
                self._prefixes(limits.MAX_PREFIXES),
                self._pick((1.0,), (0.0, limits.MAX_TRAFFIC)),
                rng.choice((None, scores, scores)),
                self._id() if rng.random() < 0.1 else None,
            )
        )
