"""Radio meshes for tests, and packets that walk their next hops."""

from random import Random

from cluster.sim import Simulation
from cluster.sim.invariants import LoopWatch
from tests.reference.helpers import network

TRIANGLE = "a b, b c, c a"


def mesh(links, kind="wireless", warm_up=20, **options):
    """Return a mesh of clean links of one type, which has run for a while."""
    topology = network(links) if isinstance(links, str) else links
    for a, b in topology.links():
        topology.types[a, b] = topology.types[b, a] = kind
    simulation = Simulation(topology, radio=True, **options)
    LoopWatch(simulation)
    simulation.run(warm_up)
    return simulation


def link(simulation, a, b):
    """Return what a's status says of its link to b."""
    report = simulation.status(simulation.hosts[a].node, simulation.now)
    (only,) = report["neighbours"][b]["links"]
    return only


def next_hops(simulation, source, destination):
    way = simulation.hosts[source].node.way_to(destination)
    return sorted(address.host for address in way.next_hops) if way else []


def arrives(simulation, source, destination, rng):
    host = simulation.hosts[source]
    for _ in range(64):
        if host.id == destination:
            return True
        if (way := host.node.way_to(destination)) is None:
            return False
        wire = host.wires[rng.choice(way.next_hops)]
        if rng.random() >= simulation.chance(wire):
            return False
        host = wire.to
    return False


def share_lost(simulation, seconds, ways=("ab", "ba"), rate=20):
    """Run on, while sending `rate` packets a second along each way."""
    rng, fates = Random(0), []
    for _ in range(round(seconds * rate)):
        simulation.run(1 / rate)
        fates += [arrives(simulation, *way, rng) for way in ways]
    return fates.count(False) / len(fates)
