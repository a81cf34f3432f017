"""The campaign's faults inside a node: it hands over to a new process, or it talks nonsense."""

from collections.abc import Callable, Iterable, Iterator
from random import Random

from cluster.model.faults import FailNode, RestoreNode, SetCost
from cluster.sim.invariants import Violation
from cluster.sim.network import Simulation, is_released
from cluster.sim.nonsense import Nonsense
from cluster.sim.verify import verify
from meshnode.protocol.session.link import Link
from meshnode.protocol.session.records import Record

RECOVERY = 10.0
"""Seconds from a faulty neighbour's leaving until the mesh is exact, on clean links."""

EXTRA_LANE = 99


def hand_over(simulation: Simulation, key: str, seconds: float) -> None:
    """Pause a running node, and resume it as a new one after so long."""
    host = simulation.hosts[key]
    assert host.node
    state = host.node.pause(simulation.now)
    simulation.flush(key)
    simulation.apply(FailNode(key, "frozen"))
    simulation.run(seconds)
    host.node = simulation.make_node(key)
    host.node.resume(state, simulation.now)
    simulation.apply(RestoreNode(key))


def maybe_hand_over(simulation: Simulation, rng: Random, tell: Callable[[str], None]) -> None:
    keys = [key for key, node in simulation.nodes().items() if not is_released(node)]
    if keys and rng.random() < 0.1:
        key, seconds = rng.choice(keys), rng.choice((0.01, 0.3, 2.0, 8.0))
        tell(f"{simulation.now:8.3f} {key} pauses, and resumes after {seconds:g} s")
        hand_over(simulation, key, seconds)


class FaultyNeighbour:
    """A running node that sends further records, as reliably as its own."""

    def __init__(self, simulation: Simulation, key: str) -> None:
        self._simulation, self.node = simulation, simulation.nodes()[key]
        self._said: list[Record] = []
        self.node.tables.sources[EXTRA_LANE] = lambda _, number: self._said[int(number)]

    def insist(self) -> None:
        """Send no more true records, which would soon replace the false ones."""
        sources = self.node.tables.sources
        for lane in sources.keys() - {EXTRA_LANE}:
            sources[lane] = lambda link, key: None

    def say(self, records: Iterable[Record], links: Iterable[Link] | None = None) -> None:
        """By default, to all its neighbours."""
        first = len(self._said)
        self._said += records
        for link in self.node.sensing.links.values() if links is None else links:
            # An outbox sends its latest key first.
            link.outbox.mark(EXTRA_LANE, map(str, reversed(range(first, len(self._said)))))
        self.node.tick(self._simulation.now)
        self._simulation.flush(self.node.id)

    def leave(self, goodbye: bool = True) -> None:
        if goodbye:
            self.node.close(self._simulation.now)
            self._simulation.flush(self.node.id)
        self._simulation.apply(FailNode(self.node.id))


def talk_nonsense(simulation: Simulation, rng: Random, tell: Callable[[str], None]) -> None:
    """On a settled mesh with clean links, let one node lie and leave. Raise unless all recover."""
    nodes = simulation.nodes()
    keys = [key for key, node in nodes.items() if node.neighbours]
    if not keys or any(map(is_released, nodes.values())):  # that release does not recover
        return
    faulty = FaultyNeighbour(simulation, rng.choice(keys))
    node, nonsense = faulty.node, Nonsense(faulty.node, simulation.topology.nodes, rng)
    if rng.random() < 0.7:
        faulty.insist()
    for _ in range(rng.randint(1, 6)):
        for link in list(node.sensing.links.values()):
            said = [nonsense.record() for _ in range(rng.choice((0, 1, 5, 30)))]
            for record in said:
                tell(f"{simulation.now:8.3f} {node.id} tells {link.id} {record!r}")
            if rng.random() < 0.2:
                node.sensing.shared.outgoing.append((nonsense.beacon(link), link.address))
            faulty.say(said, [link])
        simulation.run(rng.choice((0.005, 0.02, 0.1, 0.1, 0.4, 1.2)))
    # A radio or a tunnel outlasts a silence of ten hellos by design.
    goodbye = simulation.radio or rng.random() < 0.5
    tell(f"{simulation.now:8.3f} {node.id} leaves{'' if goodbye else ' without a goodbye'}")
    faulty.leave(goodbye)
    check_recovery(simulation, f"{node.id} talked nonsense and left")
    if links := list(simulation.current().links()):  # a spoilt seqno shows only at the next repair
        a, b = rng.choice(links)
        change = SetCost(a, b, 5 * simulation.current().costs[a][b])
        tell(f"{simulation.now:8.3f} {change}")
        simulation.apply(change)
        check_recovery(simulation, f"{node.id}'s nonsense and a rise in cost")


def check_recovery(simulation: Simulation, cause: str) -> None:
    """Within `RECOVERY` all values are exact, and all nodes know each other's true prefixes."""
    end = simulation.now + RECOVERY
    while True:
        verdict = verify(simulation, max(end - simulation.now, 0))
        wrong = [*map(str, verdict.mismatches[:3]), *_wrong_prefixes(simulation)]
        if verdict.converged and not wrong:
            return
        if simulation.now >= end:
            problem = "; ".join(wrong[:3]) or "the nodes have not settled"
            raise Violation(f"{RECOVERY:g} s after {cause}: {problem}")


def _wrong_prefixes(simulation: Simulation) -> Iterator[str]:
    nodes = simulation.nodes()
    for key, node in nodes.items():
        for origin, _ in node.router.reachable():
            true = nodes[origin].prefixes_of(origin) or () if origin in nodes else ()
            held = node.prefixes_of(origin) or ()
            if {*held} != {*true} or not all(node.way_to(origin, prefix) for prefix in true):
                yield f"node {key} has the wrong prefixes of {origin}"
