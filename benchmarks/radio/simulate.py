"""The same rounds for meshnode in the simulator, which measures neither CPU nor memory."""

from collections.abc import Sequence

from benchmarks.race.routes import Change
from benchmarks.radio.course import Round
from benchmarks.radio.score import Figures, Record, View, score
from cluster.sim.network import Host, Simulation
from cluster.topology import Topology

HEADERS = 14 + 40 + 8
"""Bytes of Ethernet, IPv6 and UDP, which an interface's counter includes."""


class SimulatedHeat:
    def __init__(self, topology: Topology, seed: int) -> None:
        self.nodes = topology.nodes
        self.simulation = Simulation(topology, seed=seed, radio=True, spread=1.0)
        self.simulation.on_step = self._note
        self.changes: list[Change] = []
        self._costs: dict[tuple[str, str], int] = {}
        self._cost_changes = 0

    def run(self, warm_up: float, rounds: Sequence[Round]) -> dict[str, Figures]:
        self.simulation.run(warm_up)
        records = [self._round(each) for each in rounds]
        return {r.round.name: score(self.nodes, r, self.changes) for r in records}

    def _note(self, host: Host) -> None:
        node = host.node
        for destination in node.moved():
            way = node.way_to(destination)
            hops = frozenset(address.host for address in way.next_hops) if way else frozenset()
            self.changes.append(Change(self.simulation.now, host.id, destination, hops))
        for key, neighbour in node.neighbours.items():
            cost = neighbour.link.cost
            self._cost_changes += self._costs.get((host.id, key), cost) != cost
            self._costs[host.id, key] = cost

    def _bytes_sent(self) -> int:
        counters = self.simulation.counters()
        return counters["bytes_sent"] + HEADERS * counters["datagrams_sent"]

    def _round(self, plan: Round) -> Record:
        simulation = self.simulation
        record, sent, self._cost_changes = Record(plan, simulation.now), self._bytes_sent(), 0
        for at, qualities in plan.agenda():
            simulation.run(record.began + at - simulation.now)
            if qualities is None:
                nodes = simulation.nodes().items()
                record.looks.append(
                    {key: View.of(simulation.status(node, simulation.now)) for key, node in nodes}
                )
            else:
                for (a, b), quality in qualities.items():
                    simulation.weather(a, b, one_way=True).drift(quality)
        simulation.run(record.began + plan.seconds - simulation.now)
        share = plan.seconds * len(self.nodes)
        record.figures.bytes = (self._bytes_sent() - sent) / share
        record.figures.cost_changes = 60 * self._cost_changes / share
        return record
