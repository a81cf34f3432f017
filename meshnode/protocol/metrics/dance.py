"""DANCE (Wehmuth and Ziviani): a score from two hops around, and the election of critical nodes.

The paper floods every score and choice over two hops, once. Here each node keeps one *vote*
up to date with its neighbours. Besides its own score and choice, the vote names two nodes from
among itself and its neighbours:

- the *best*-ranked, so that the best of the neighbours' bests is the best within two hops;
- the *dissenter*, the best-ranked that did not choose that best. A node that chooses itself is the
  best of each neighbour, so the dissenters show whether all within two hops chose it.

Each comes with its critical node, which is all that Algorithm 7 needs to follow.
"""

from collections.abc import Callable, Mapping

from meshnode.protocol.session.link import Link
from meshnode.protocol.session.neighbours import Neighbours
from meshnode.protocol.session.records import VOTE, Record
from meshnode.protocol.session.sync import VOTES

SCORES: dict[str, Callable[[Mapping[str, int]], int]] = {
    "volume": lambda degrees: sum(degrees.values()),
    "size": len,
}
"""A score is a whole number made from the degree of each node within two hops."""

ROLES = ("ordinary", "semi-critical", "critical")
ORDINARY, SEMI_CRITICAL, CRITICAL = range(3)

Candidate = tuple[int, str, str]
"""Score, id, critical node: tuples compare as nodes rank."""


class Dance:
    def __init__(self, node_id: str, neighbours: Neighbours) -> None:
        self._id = node_id
        self._neighbours = neighbours
        self._vote: Record | None = None
        self.role = CRITICAL
        self.critical_node = node_id
        self.stale = False
        self.changes = 0
        """Counts changes of the neighbourhood or of a vote in it."""

    def link_up(self, link: Link) -> None:
        link.outbox.mark(VOTES, [""])

    def receive(self, link: Link, record: Record, now: float) -> None:
        link.heard[VOTE][""] = record
        self.stale = True

    def record(self, link: Link, key: str) -> Record | None:
        return self._vote

    def update(self, score: int) -> None:
        self.stale = False
        self.changes += 1
        near: list[tuple[Candidate, str]] = []  # each neighbour and its choice
        bests: list[Candidate] = []
        dissenters: list[Candidate] = []
        for key, neighbour in self._neighbours.items():
            if vote := neighbour.link.heard[VOTE].get(""):
                _, _, its_score, its_choice, its_critical_node, best, dissenter = vote
                near.append(((its_score, key, its_critical_node), its_choice))
                if best[1] != self._id:
                    bests.append(best)
                elif dissenter and dissenter[1] != self._id:
                    dissenters.append(dissenter)

        _, choice, critical_node = max((score, self._id, self._id), *bests, (-1, "", ""))
        if choice != self._id:
            self.role, self.critical_node = ORDINARY, critical_node
        elif dissenters:
            self.role, self.critical_node = SEMI_CRITICAL, max(dissenters)[2]
        else:
            self.role, self.critical_node = CRITICAL, self._id

        near.append(((score, self._id, self.critical_node), choice))
        best, _ = max(near)
        dissenter = max((node for node, chose in near if chose != best[1]), default=None)
        vote = (VOTE, "", score, choice, self.critical_node, best, dissenter)
        if vote != self._vote:
            self._vote = vote
            for neighbour in self._neighbours.values():
                neighbour.mark(VOTES, "")
