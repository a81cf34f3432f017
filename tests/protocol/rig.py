"""A simulated mesh in which the test can speak as a node's neighbour."""

from cluster.sim import Simulation
from cluster.sim.verify import verify
from meshnode.protocol import Address
from meshnode.protocol.session import wire
from tests.reference.helpers import network


def exact(simulation, timeout=60):
    verdict = verify(simulation, timeout)
    assert verdict.converged, "\n".join(map(str, verdict.mismatches[:10]))
    return verdict


def settled(links="a b, b c", **options):
    simulation = Simulation(network(links), **options)
    exact(simulation)
    return simulation


def datagram_from(simulation, sender, receiver, *records):
    """Return the sender's next data datagram, holding these records."""
    link = simulation.hosts[sender].node.neighbours[receiver].link
    return wire.encode(wire.DATA, *link._header_with_ack(), *records)


def deliver(simulation, sender, receiver, data):
    node = simulation.hosts[receiver].node
    node.receive(data, Address(sender, 0), simulation.now)
    return node
