"""Records that a neighbour of the first release may refuse.

That release judges ids by the Unicode tables of its Python, and drops a whole datagram for one id
that they lack. So when such a neighbour has lost records, those with a recent character go again
alone, and in the end not at all. The others then get through.
"""

from meshnode.protocol.session import wire
from meshnode.protocol.session.records import SUMMARY, Record

MOST_TRIES = 12
"""A link that loses 30% swallows so many in a row once in two million times."""

MOST_REMEMBERED = 1024


def is_risky(record: Record) -> bool:
    return _has_recent_character(wire.unpack(record[4]) if record[0] == SUMMARY else ()) or (
        _has_recent_character(record)
    )


def _has_recent_character(value: object) -> bool:
    if type(value) is tuple:
        return any(map(_has_recent_character, value))
    if type(value) is not str or value.isascii():
        return False
    from unicodedata import ucd_3_2_0  # the one table that every Python has

    return any(ucd_3_2_0.category(character) == "Cn" for character in value)


class Quarantine:
    def __init__(self) -> None:
        self._tries: dict[bytes, int] = {}

    def may_send(self, packed: bytes) -> bool:
        if len(self._tries) >= MOST_REMEMBERED:
            del self._tries[next(iter(self._tries))]
        tries = self._tries[packed] = self._tries.get(packed, 0) + 1
        if tries > MOST_TRIES:
            del self._tries[packed]  # a later change of the key starts afresh
        return tries <= MOST_TRIES
