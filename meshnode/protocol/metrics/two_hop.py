"""The two-hop neighbourhood: each node lists itself and its neighbours, with their degrees."""

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_LINKS
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbours
from meshnode.protocol.session.records import MEMBER, Record
from meshnode.protocol.session.sync import MEMBERS


class Neighbourhood:
    def __init__(self, node_id: str, neighbours: Neighbours, journal: Journal) -> None:
        self._id = node_id
        self._neighbours = neighbours
        self._journal = journal
        self._listed: dict[str, int] = {}
        self.stale = False

    def link_up(self, link: Link) -> None:
        link.outbox.mark(MEMBERS, self._listed)

    def receive(self, link: Link, record: Record, now: float) -> None:
        _, key, degree = record
        members = link.heard[MEMBER]
        if degree is None:
            members.pop(key, None)
        elif len(members) <= MAX_LINKS or key in members:
            members[key] = degree
        else:
            link.overflowed = True
            text = f"{link.id!r} lists more than the limit of {MAX_LINKS} neighbours"
            self._journal.refuse("refused_members", text, now)
        self.stale = True

    def record(self, link: Link, key: str) -> Record | None:
        return None if key == link.id else (MEMBER, key, self._listed.get(key))

    def update(self) -> None:
        self.stale = False
        listed = self.neighbour_degrees()
        if self._neighbours:
            listed[self._id] = len(self._neighbours)
        changed = [key for key in self._listed if key not in listed]
        changed += [key for key, degree in listed.items() if self._listed.get(key) != degree]
        self._listed = listed
        for neighbour in self._neighbours.values():
            for link in neighbour.links:
                link.outbox.mark(MEMBERS, changed)

    def neighbour_degrees(self) -> dict[str, int]:
        """The degree of each neighbour that has stated it."""
        return {
            key: degree
            for key, neighbour in self._neighbours.items()
            if (degree := neighbour.link.heard[MEMBER].get(key))
        }

    def degrees(self) -> dict[str, int]:
        """The degree of every node within two hops, this one included."""
        degrees: dict[str, int] = {}
        for neighbour in self._neighbours.values():
            degrees.update(neighbour.link.heard[MEMBER])
        return degrees | self.neighbour_degrees() | {self._id: len(self._neighbours)}

    def ego_graph(self) -> dict[str, set[str]]:
        """The links among this node's neighbours that both ends list."""
        lists = {key: n.link.heard[MEMBER] for key, n in self._neighbours.items()}
        return {
            a: {b for b in members.keys() & lists.keys() if b != a and a in lists[b]}
            for a, members in lists.items()
        }
