"""Routes go out before centrality does."""

from cluster.model.faults import FailLink, RestoreLink
from cluster.sim import Simulation
from cluster.topology import load_topology
from tests.protocol.rig import exact


def test_centrality_waits_while_destinations_keep_appearing():
    simulation = Simulation(load_topology("line:12"))
    for place in range(2, 11):
        simulation.apply(FailLink(str(place), str(place + 1)))
    exact(simulation)
    second = simulation.nodes()["1"]
    assert second.router.load == 1

    for place in range(2, 11):  # as when routers come up one after the other
        simulation.apply(RestoreLink(str(place), str(place + 1)))
        simulation.run(0.25)
        assert second.router.routes[str(place + 1)].next_hops
        assert second.router.load == 1
    exact(simulation)
    assert second.router.load == 10
