"""One copy of each record for all simulated nodes.

Most of a large simulation's memory is the records that nodes have heard, and many nodes hear the
same. Records cannot be changed, so sharing them tells no node anything.
"""

from sys import intern

from meshnode.protocol.session.records import Record

WORTH_POOLING = 200
"""Nodes. With fewer, the time is worth more than the memory."""

GENERATION = 500_000
"""Records. Drafts would fill the pool, so those that have not come again for so long go."""


class Pool:
    def __init__(self) -> None:
        self._recent: dict[Record, Record] = {}
        self._older: dict[Record, Record] = {}

    def intern(self, records: list[Record]) -> list[Record]:
        if len(self._recent) > GENERATION:
            self._recent, self._older = {}, self._recent
        known = self._recent.get
        try:
            return [known(record) or self._add(record) for record in records]
        except TypeError:  # a field of a later release can be a map, which has no hash
            return records

    def _add(self, record: Record) -> Record:
        shared = self._older.get(record) or (record[0], intern(record[1]), *record[2:])
        self._recent[shared] = shared
        return shared
