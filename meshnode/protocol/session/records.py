"""The records that data datagrams carry, and what makes each one valid.

A record is `(type, key, ...)` and replaces the sender's previous record for that key.
docs/protocol.md gives their meaning.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

from meshnode.names import check_id
from meshnode.protocol.limits import (
    MAX_DESTINATIONS,
    MAX_LINKS,
    MAX_PAGES,
    MAX_PATHS,
    MAX_SEQNO,
    MAX_SUMMARY,
    PAGE,
)

Record = tuple[Any, ...]

ROUTE = 0  # destination, seqno, distance, paths
FLOW = 1  # destination, load, dependency
NO_ROUTE = 2  # destination
REQUEST = 3  # destination, seqno
SUMMARY = 4  # node, boot, version, body
NO_SUMMARY = 5  # node
MEMBER = 6  # node, degree or None
VOTE = 7  # "", score, choice, critical node, best, dissenter
CRITICAL = 8  # node, seqno, distance
NOT_CRITICAL = 9  # node
CRITICAL_REQUEST = 10  # node, seqno
FOLLOWED = 11  # destination, load, depth, marker
NOT_FOLLOWED = 12  # destination
ADDRESS = 13  # address in hex, whether the sender has it
LINK = 14  # "", features, type, channel or None, beacon number; and what later releases add
PREFIXES = 15  # node, page, prefixes
UPLINK = 16  # "", distance, load
DEFLATED = 17  # "", a datagram's other records; it then has no more
LOST = 18  # destination, question or 0, answer or 0; otherwise as NO_ROUTE
ANSWER = 19  # a ROUTE's fields, and then an answer

MAX_DISTANCE = 2**64 - 1
MAX_AMOUNT = 1e18


@lru_cache(maxsize=4096)
def _valid_id(text: str) -> bool:
    try:
        check_id(text)
    except ValueError:
        return False
    return True


def is_id(value: object) -> bool:
    return type(value) is str and _valid_id(value)


def is_count(value: object, most: int = MAX_SEQNO) -> bool:
    return type(value) is int and 0 <= value <= most


def is_amount(value: object, most: float = MAX_AMOUNT) -> bool:
    """NaN fails both comparisons."""
    return type(value) is float and 0.0 <= value <= most


def is_prefix(value: object) -> bool:
    if type(value) is not bytes or len(value) not in (5, 17):
        return False
    host_bits = 8 * (len(value) - 1) - value[-1]
    return host_bits >= 0 and int.from_bytes(value[:-1]) % (1 << host_bits) == 0


def _key_only(r: Record) -> bool:
    return len(r) == 2 and type(r[1]) is str and _valid_id(r[1])


def _route(r: Record) -> bool:
    if len(r) != 5:
        return False
    _, key, seqno, distance, paths = r  # the commonest record, so its checks are written out
    return (
        type(key) is str
        and _valid_id(key)
        and type(seqno) is int
        and 0 <= seqno <= MAX_SEQNO
        and type(distance) is int
        and distance >= 0
        and type(paths) is float
        and 1.0 <= paths <= MAX_PATHS
    )


def _lost(r: Record) -> bool:
    return (
        len(r) == 4
        and is_id(r[1])
        and is_count(r[2])
        and type(r[3]) is int
        and -MAX_SEQNO <= r[3] <= MAX_SEQNO
    )


def _answer(r: Record) -> bool:
    return len(r) == 6 and _route(r[:5]) and is_count(r[5])


def _flow(r: Record) -> bool:
    if len(r) != 4:
        return False
    _, key, load, dependency = r  # as common as a route
    return (
        type(key) is str
        and _valid_id(key)
        and type(load) is type(dependency) is float
        and 0.0 <= load <= MAX_AMOUNT
        and 0.0 <= dependency <= MAX_AMOUNT
    )


def _request(r: Record) -> bool:
    return len(r) == 3 and is_id(r[1]) and is_count(r[2])


def _summary(r: Record) -> bool:
    if len(r) != 5:
        return False
    _, key, boot, version, body = r
    return (
        type(key) is str
        and _valid_id(key)
        and type(boot) is type(version) is int
        and 0 <= boot <= MAX_SEQNO
        and 0 <= version <= MAX_SEQNO
        and type(body) is bytes
        and len(body) <= MAX_SUMMARY
    )


def _member(r: Record) -> bool:
    return (
        len(r) == 3 and is_id(r[1]) and (r[2] is None or (is_count(r[2], MAX_LINKS) and r[2] > 0))
    )


def _candidate(value: object) -> bool:
    return (
        type(value) is tuple
        and len(value) == 3
        and is_count(value[0])
        and is_id(value[1])
        and is_id(value[2])
    )


def _vote(r: Record) -> bool:
    return (
        len(r) == 7
        and r[1] == ""
        and is_count(r[2])
        and is_id(r[3])
        and is_id(r[4])
        and _candidate(r[5])
        and (r[6] is None or _candidate(r[6]))
    )


def _critical(r: Record) -> bool:
    return len(r) == 4 and is_id(r[1]) and is_count(r[2]) and is_count(r[3], MAX_DISTANCE)


def _followed(r: Record) -> bool:
    return (
        len(r) == 5
        and is_id(r[1])
        and is_amount(r[2])
        and is_count(r[3], MAX_DESTINATIONS)
        and is_id(r[4])
    )


def _address(r: Record) -> bool:
    return (
        len(r) == 3
        and type(r[1]) is str
        and len(r[1]) in (8, 32)
        and not r[1].strip("0123456789abcdef")
        and type(r[2]) is bool
    )


def _link(r: Record) -> bool:
    return (
        len(r) >= 6
        and r[1] == ""
        and is_count(r[2])
        and is_id(r[3])
        and (r[4] is None or is_count(r[4]))
        and is_count(r[5])
    )


def _prefixes(r: Record) -> bool:
    return (
        len(r) == 4
        and is_id(r[1])
        and is_count(r[2], MAX_PAGES - 1)
        and type(r[3]) is tuple
        and len(r[3]) <= PAGE
        and all(map(is_prefix, r[3]))
    )


def _uplink(r: Record) -> bool:
    return len(r) == 4 and r[1] == "" and is_count(r[2], MAX_DISTANCE) and is_amount(r[3])


VALID: dict[int, Callable[[Record], bool]] = {
    ROUTE: _route,
    FLOW: _flow,
    NO_ROUTE: _key_only,
    REQUEST: _request,
    SUMMARY: _summary,
    NO_SUMMARY: _key_only,
    MEMBER: _member,
    VOTE: _vote,
    CRITICAL: _critical,
    NOT_CRITICAL: _key_only,
    CRITICAL_REQUEST: _request,
    FOLLOWED: _followed,
    NOT_FOLLOWED: _key_only,
    ADDRESS: _address,
    LINK: _link,
    PREFIXES: _prefixes,
    UPLINK: _uplink,
    LOST: _lost,
    ANSWER: _answer,
}
