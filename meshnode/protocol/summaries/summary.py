"""What a node tells the whole network about itself."""

from functools import lru_cache
from typing import NamedTuple

from meshnode.protocol.limits import MAX_LINKS, MAX_PREFIXES, MAX_TRAFFIC
from meshnode.protocol.metrics.dance import ROLES
from meshnode.protocol.session import wire
from meshnode.protocol.session.records import is_amount, is_count, is_id

MAX_SCORE = 1e30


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


class Summary(NamedTuple):
    prefixes: tuple[bytes, ...]
    traffic: float
    scores: Scores | None
    """None until they first settle. Prefixes do not wait for that."""
    duplicate: str | None
    """An id that this node has seen two nodes use."""


@lru_cache(maxsize=2048)  # a body is decoded when it arrives, and again when it is used
def decode_summary(body: bytes) -> Summary:
    """Fields past the known ones are left for later versions."""
    fields = wire.unpack(body)
    if len(fields) >= len(Summary._fields):
        prefixes, traffic, scores, duplicate = fields[: len(Summary._fields)]
        if (
            type(prefixes) is tuple
            and len(prefixes) <= MAX_PREFIXES
            and all(map(_is_prefix, prefixes))
            and is_amount(traffic, MAX_TRAFFIC)
            and (duplicate is None or is_id(duplicate))
        ):
            return Summary(
                prefixes, traffic, None if scores is None else _scores(scores), duplicate
            )
    raise wire.Malformed("bad summary")


def _scores(fields: object) -> Scores:
    if type(fields) is tuple and len(fields) >= len(Scores._fields):
        scores = Scores(*fields[: len(Scores._fields)])
        if (
            is_count(scores.degree, MAX_LINKS)
            and all(is_amount(value, MAX_SCORE) for value in (*scores[1:5], scores.stranded_load))
            and (scores.routed_load is None or is_amount(scores.routed_load, MAX_SCORE))
            and is_count(scores.dance)
            and is_count(scores.role, len(ROLES) - 1)
            and is_id(scores.critical_node)
        ):
            return scores
    raise wire.Malformed("bad scores in a summary")


def _is_prefix(value: object) -> bool:
    if type(value) is not bytes or len(value) not in (5, 17):
        return False
    host_bits = 8 * (len(value) - 1) - value[-1]
    return host_bits >= 0 and int.from_bytes(value[:-1]) % (1 << host_bits) == 0
