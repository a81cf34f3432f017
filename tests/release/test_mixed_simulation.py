import pytest

from cluster.model.faults import FailLink, FailNode, RestoreNode
from cluster.sim import Simulation
from cluster.sim.campaign import run_seed
from cluster.sim.invariants import LoopWatch
from cluster.sim.verify import verify
from cluster.topology import load_topology
from meshnode.protocol import Node, Settings
from meshnode.protocol.session.auth import Keys
from tests.release.cores import KEY


def assert_exact(simulation):
    verdict = verify(simulation, 60)
    assert verdict.converged, verdict.mismatches[:5]


@pytest.mark.parametrize("mode", ["full", "local"])
@pytest.mark.parametrize("keys", [None, Keys([KEY])], ids=["open", "key"])
def test_a_mesh_is_exact_at_each_step_of_an_upgrade(cores, keys, mode):
    topology = load_topology("grid:2x3")
    old = set(topology.nodes)
    simulation = cores.mix(Simulation(topology, lambda n: Settings(n, mode), keys=keys), old)
    LoopWatch(simulation)
    assert_exact(simulation)
    simulation.apply(FailLink(*next(iter(topology.links())), "silent"))
    for key in topology.nodes:
        simulation.apply(FailNode(key))
        assert_exact(simulation)
        old.remove(key)
        simulation.apply(RestoreNode(key))
        assert_exact(simulation)
        nodes = simulation.nodes()
        assert {key for key, node in nodes.items() if not isinstance(node, Node)} == old
        assert all(bool(node.keys) == bool(keys) for node in nodes.values())


def test_the_old_core_uses_none_of_the_new_code(cores):
    cores.module("protocol.status")
    for name in "node", "status", "wire", "auth", "summary":
        for value in vars(cores.module(f"protocol.{name}")).values():
            home = getattr(value, "__module__", None) or getattr(value, "__name__", "")
            assert not home.startswith("meshnode")


@pytest.mark.parametrize("seed", range(12))
def test_random_faults_with_some_old_nodes(cores, seed):
    assert run_seed(seed, prepare=cores.mix_at_random, radio=False) is None


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_radio_faults_with_some_old_nodes(cores, seed):
    assert run_seed(seed, prepare=cores.mix_at_random) is None


@pytest.mark.parametrize("keys", [None, Keys([KEY])], ids=["open", "key"])
def test_an_old_node_shares_a_channel_and_hears_no_beacon(cores, keys):
    topology = load_topology("ring:3")
    topology.qualities = {(a, b): 0.8 for a in topology.costs for b in topology.costs[a]}
    simulation = cores.mix(Simulation(topology, keys=keys, radio=True), {"0"})
    simulation.run(60)
    statuses = verify(simulation, 60).statuses
    assert_exact(simulation)
    assert statuses["0"]["warnings"] == []
    ways = {key: row["links"][0]["measured_by"] for key, row in statuses["1"]["neighbours"].items()}
    assert ways == {"0": "unicast", "2": "multicast"}


def test_a_new_node_that_signs_differently_is_caught(cores, monkeypatch):
    sign, check = Keys.sign, Keys.verify
    monkeypatch.setattr(Keys, "sign", lambda keys, data: sign(keys, data)[::-1])
    monkeypatch.setattr(Keys, "verify", lambda keys, data: check(keys, data[::-1]))
    for old, exact in (set(), True), ({"0"}, False):
        simulation = cores.mix(Simulation(load_topology("ring:3"), keys=Keys([KEY])), old)
        assert verify(simulation, 5).converged == exact
