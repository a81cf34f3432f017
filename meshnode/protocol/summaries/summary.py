"""What a node tells the whole network about itself."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol.limits import MAX_LINKS, MAX_PREFIXES, MAX_TRAFFIC
from meshnode.protocol.metrics.dance import ROLES
from meshnode.protocol.metrics.table import MEASURED, METRICS, Kind
from meshnode.protocol.session import wire
from meshnode.protocol.session.records import is_amount, is_count, is_id, is_prefix

MAX_SCORE = 1e30

FIRST_SCORES = 10
"""How many values the summary of every release has."""

VALID: dict[Kind, Callable[[object], bool]] = {
    "count": is_count,
    "amount": lambda value: is_amount(value, MAX_SCORE),
    "role": lambda value: is_count(value, len(ROLES) - 1),
    "id": is_id,
}
_NAMES = [metric.name for metric in MEASURED]
_CHECKS = [VALID[metric.kind] for metric in MEASURED]
_DERIVED = [(metric.name, metric.derive) for metric in METRICS if metric.derive]


class Scores(NamedTuple):
    degree: int
    load: float
    betweenness: float
    ego_betweenness: float
    bridging_coefficient: float
    dance: int
    role: int
    critical_node: str
    stranded_load: float
    routed_load: float | None
    """None unless the node follows another daemon's routes."""
    later: tuple[Any, ...] = ()
    """The measured values that metrics/table.py lists after those, as many as the node has."""

    @classmethod
    def of(cls, values: Sequence[Any]) -> "Scores":
        return cls._make((*values[:FIRST_SCORES], tuple(values[FIRST_SCORES:])))

    def values(self) -> tuple[Any, ...]:
        """In the order of the table, and of the wire."""
        return (*self[:FIRST_SCORES], *self.later)

    def has(self, name: str) -> bool:
        """Whether the node's release knows this measured metric."""
        return _NAMES.index(name) < FIRST_SCORES + len(self.later)

    def fields(self) -> dict[str, Any]:
        """By name, as the status has them. A metric that the node lacks is left out."""
        known = dict(zip(_NAMES, self.values(), strict=False))
        known["role"] = ROLES[self.role]
        for name, derive in _DERIVED:
            with suppress(KeyError):
                known[name] = derive(known)
        return {metric.name: known[metric.name] for metric in METRICS if metric.name in known}


class Summary(NamedTuple):
    prefixes: tuple[bytes, ...]
    traffic: float
    scores: Scores | None
    """None until they first settle. Prefixes do not wait for that."""
    duplicate: str | None
    """An id that this node has seen two nodes use."""

    @property
    def is_gateway(self) -> bool:
        return any(prefix in self.prefixes for prefix in DEFAULT_ROUTES)


def encode_summary(summary: Summary) -> bytes:
    scores = summary.scores and summary.scores.values()
    return wire.pack((summary.prefixes, summary.traffic, scores, summary.duplicate))


@lru_cache(maxsize=2048)  # a body is decoded when it arrives, and again when it is used
def decode_summary(body: bytes) -> Summary:
    """Fields past the known ones are left for later versions."""
    fields = wire.unpack(body)
    if len(fields) >= len(Summary._fields):
        prefixes, traffic, scores, duplicate = fields[: len(Summary._fields)]
        if (
            type(prefixes) is tuple
            and len(prefixes) <= MAX_PREFIXES
            and all(map(is_prefix, prefixes))
            and is_amount(traffic, MAX_TRAFFIC)
            and (duplicate is None or is_id(duplicate))
        ):
            return Summary(
                prefixes, traffic, None if scores is None else _scores(scores), duplicate
            )
    raise wire.Malformed("bad summary")


def _scores(fields: object) -> Scores:
    """An earlier release sends fewer values, and a later one more. From the tenth on, a value
    may be nil: the node has none just now."""
    if type(fields) is tuple and len(fields) >= FIRST_SCORES:
        for place, (valid, value) in enumerate(zip(_CHECKS, fields, strict=False), 1):
            if not valid(value) and (value is not None or place < FIRST_SCORES):
                break
        else:
            if fields[0] <= MAX_LINKS:
                return Scores.of(fields[: len(_CHECKS)])
    raise wire.Malformed("bad scores in a summary")
