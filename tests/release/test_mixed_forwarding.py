"""Forwarding tables beside a node of the release."""

from cluster.model.faults import FailLink
from cluster.sim import Simulation
from meshnode.protocol.forwarding import Forwarding
from tests.reference.helpers import network


def test_a_released_node_is_no_next_hop_for_prefixes_that_it_cannot_hold(cores):
    many = [bytes([10, 2, n, 0, 24]) for n in range(40)]
    simulation = cores.mix(Simulation(network("a b, a r, b c, r c")), {"r"})
    simulation.run(1)
    simulation.announce("c", many)
    simulation.run(2)
    forwarding = Forwarding(simulation.hosts["a"].node)
    forwarding.update(simulation.now)
    hops = ["".join(sorted(hop.host for hop in forwarding.table[prefix])) for prefix in many]
    assert hops == ["br"] * 32 + ["b"] * 8
    simulation.apply(FailLink("a", "b", "down"))
    simulation.run(1)
    forwarding.update(simulation.now)
    assert [bool(forwarding.table[prefix]) for prefix in many] == [True] * 32 + [False] * 8
