import hashlib
import os
import subprocess
import sys
from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cluster.model.faults import FailLink, FailNode, RestoreNode
from cluster.sim import Medium, Simulation
from cluster.sim.campaign import run_seed
from cluster.sim.forwarding import ForwardingWatch
from cluster.sim.invariants import LoopWatch
from cluster.sim.verify import verify
from cluster.topology import load_topology
from meshnode.protocol import Settings
from meshnode.protocol.routes import routing
from meshnode.protocol.session import sync
from tests.protocol.rig import exact, settled
from tests.reference.helpers import network


def digest(seed):
    simulation = Simulation(load_topology("ba:12"), air=Medium(loss=0.2, reorder=0.2), seed=seed)
    sent = hashlib.sha256()
    simulation.on_send = lambda host, data, path: sent.update(repr(simulation.now).encode() + data)
    simulation.run(3)
    simulation.apply(FailNode("0"))
    simulation.run(12)
    return sent.hexdigest()


def test_one_seed_gives_one_run_in_any_process():
    code = "from tests.sim.test_simulation import digest; print(digest(5))"
    environment = os.environ | {"PYTHONHASHSEED": "123"}
    other = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert other.strip() == digest(5) != digest(6)


@settings(max_examples=80, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 2**32))
def test_campaign(seed):
    seed *= 2  # the odd seeds are those of test_radio_campaign.py
    assert run_seed(seed) is None, f"replay with: meshcluster campaign --replay {seed}"


@pytest.mark.parametrize("seed", [237, 450, 667, 1560])
def test_a_restart_behind_parallel_links_ends_every_route_through_the_former_boot(seed):
    assert run_seed(seed, radio=False) is None


def first_failure():
    return next(filter(None, (run_seed(seed, radio=False) for seed in range(40))), "")


def test_the_campaign_catches_a_broken_feasibility_check(monkeypatch):
    select = routing.Router._select

    def trust_every_offer(self, key, route, now):
        route.feasible_seqno, route.feasible_distance = 0, routing.UNREACHABLE
        select(self, key, route, now)

    monkeypatch.setattr(routing.Router, "_select", trust_every_offer)
    assert " loops: " in first_failure()


def test_the_campaign_catches_a_broken_resend(monkeypatch):
    acknowledge = sync.Outbox.acknowledge

    def lose_nothing(self, ack, bits):
        for flight in self.in_flight.values():
            flight.keys.clear()
        return acknowledge(self, ack, bits)

    monkeypatch.setattr(sync.Outbox, "acknowledge", lose_nothing)
    for watch, check in ((ForwardingWatch, "_follow"), (LoopWatch, "_loop")):
        monkeypatch.setattr(watch, check, lambda *_: None)  # either would see it first
    assert ", node n" in first_failure()


def test_the_campaign_catches_state_that_is_never_freed(monkeypatch):
    monkeypatch.setattr(routing.Router, "forget", lambda self, *times: [])
    assert "still holds state" in first_failure()


def test_more_paths_than_64_bits_hold():
    # 33 layers of 4 nodes, each linked to all of the next: 4^33 paths from end to end.
    layers = [["s"], *([f"{depth}.{n}" for n in range(4)] for depth in range(33)), ["t"]]
    links = [f"{a} {b}" for here, there in pairwise(layers) for a in here for b in there]
    simulation = Simulation(network(",".join(links)), air=Medium(jitter=0), spread=0)
    exact(simulation)
    assert simulation.hosts["s"].node.router.routes["t"].paths == 2**66


def test_interoute_with_30_percent_loss(shared):
    topology = load_topology(str(shared / "topologies" / "zoo-Interoute.graphml"))
    simulation = Simulation(topology, air=Medium(loss=0.3), seed=1)
    exact(simulation, timeout=120)
    assert simulation.counters()["records_lost"] > 10_000


def test_ten_minutes_of_10_percent_loss_drop_no_neighbour():
    simulation = Simulation(load_topology("grid:3x4"), air=Medium(loss=0.1), seed=1)
    simulation.run(600)
    assert simulation.counters()["probes_sent"] > 1500
    assert simulation.counters()["neighbours_lost"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_a_silent_neighbour_is_dropped_well_before_a_second_hello_is_missed(seed):
    simulation = settled("a b", seed=seed)
    simulation.run(60)
    simulation.apply(FailLink("a", "b", "silent"))
    simulation.run(1.5)
    assert simulation.counters()["neighbours_lost"] == 2


async def test_a_slow_link_is_given_time(launch_mesh):
    net = await launch_mesh("ring:4", "sim", loss=0.1, medium=Medium(delay=0.7, jitter=0.3))
    await net.verify()
    await net.sleep(120)
    for node in net.nodes:
        counters = Counter((await net.status(node))["counters"])
        assert counters["probes_sent"] > 0 and counters["neighbours_lost"] == 0


def test_a_node_stalled_past_all_memory_closes_no_loop():
    simulation = settled("a b, b c, c a, c d, d e, e a")
    LoopWatch(simulation)
    simulation.apply(FailNode("b", "frozen"))
    simulation.apply(FailNode("d"))
    simulation.run(100)
    simulation.apply(RestoreNode("b"))
    seen = []
    for _ in range(100):
        simulation.run(0.01)
        seen += [node.id for node in simulation.nodes().values() if "d" in node.router.routes]
    assert set(seen) <= {"b"}
    exact(simulation)


@pytest.mark.parametrize("loss", [0, 0.2])
async def test_a_link_reports_the_loss_that_it_has(launch_mesh, loss):
    net = await launch_mesh(network("a b"), "sim", loss=loss)
    await net.verify()
    await net.sleep(300 * loss)
    (link,) = (await net.verify()).statuses["a"]["neighbours"]["b"]["links"]
    assert link["loss"] == pytest.approx(loss, rel=0.4)


def test_verifying_does_not_go_over_all_nodes_for_each_node(monkeypatch):
    simulation = Simulation(load_topology("ring:60"), lambda node: Settings(node, "local"))
    simulation.run(10)
    asked = []
    monkeypatch.setattr(sys.modules[verify.__module__], "is_released", asked.append)
    assert verify(simulation, 0, hold=0).converged
    assert len(asked) == 60
