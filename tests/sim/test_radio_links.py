"""What users meet on radio links, judged by packets wherever traffic is at stake."""

import math
from random import Random

import pytest

from cluster.model.faults import FailLink, FailNode, RestoreLink, RestoreNode, SetCost, SetLoss
from cluster.reference import reference
from cluster.sim import Medium
from cluster.topology import load_topology
from cluster.verify.wait import betweenness_error
from meshnode.prefixes import parse_prefix
from meshnode.protocol import Settings
from tests.protocol.rig import exact
from tests.sim.radio import TRIANGLE, link, mesh, next_hops, share_lost

SEEDS = range(5)
TRIES = range(40)


def sessions(simulation):
    """A session that ends and begins again is another object."""
    return [list(node.sensing.links.values()) for node in simulation.nodes().values()]


def at_a_random_moment(links, kind, seed):
    return mesh(links, kind, warm_up=15 + Random(seed).random(), seed=seed)


@pytest.mark.parametrize(("clean_for", "tries"), [(0, 10), (30, 30), (600, 3)])
def test_traffic_leaves_a_link_that_drops_half_its_packets(clean_for, tries):
    for seed in range(tries):
        simulation = mesh(TRIANGLE, warm_up=clean_for, seed=seed)
        simulation.apply(SetLoss("a", "b", 0.5))
        simulation.run(25)
        assert share_lost(simulation, 60, rate=4) <= 0.02, seed
        assert next_hops(simulation, "a", "b") == next_hops(simulation, "b", "a") == ["c"], seed


def test_a_wired_link_that_drops_half_its_packets_names_the_setting():
    simulation = mesh(TRIANGLE, "wired")
    simulation.apply(SetLoss("a", "b", 0.5))
    simulation.run(60)
    for key, node in simulation.nodes().items():
        warnings = simulation.status(node, simulation.now)["warnings"]
        assert any("type=wireless" in text for text in warnings) == (key != "c")


@pytest.mark.parametrize("seed", [*SEEDS, 10, 15])
def test_traffic_stays_off_a_link_that_is_silent_two_seconds_in_four(seed):
    simulation = at_a_random_moment(TRIANGLE, "wireless", seed)
    simulation.weather("a", "b").flap(2, 2)
    simulation.run(4 * 4)
    assert share_lost(simulation, 120, rate=8) <= 0.02
    simulation.weather("a", "b").calm()
    simulation.run(5)
    assert next_hops(simulation, "a", "b") == ["c"]
    simulation.run(180)
    assert next_hops(simulation, "a", "b") == ["b"]


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("seconds", [0.3, 0.5, 2])
def test_a_wireless_link_keeps_its_session_through_a_fade(seconds, one_way):
    for seed in TRIES:
        simulation = at_a_random_moment("a b", "wireless", seed)
        before = sessions(simulation)
        simulation.weather("a", "b", one_way).fade(seconds)
        simulation.run(seconds)
        assert share_lost(simulation, 5, rate=4) == 0, seed
        assert sessions(simulation) == before, seed


@pytest.mark.parametrize("kind", ["wireless", "tunnel"])
def test_a_session_outlasts_a_jump_of_the_delay(kind):
    for seed in TRIES:
        simulation = at_a_random_moment("a b", kind, seed)
        before = sessions(simulation)
        simulation.weather("a", "b").spike(0.5, 3)
        assert share_lost(simulation, 8, rate=4) == 0, seed
        assert sessions(simulation) == before, seed


@pytest.mark.parametrize("kind", ["wired", "wireless"])
@pytest.mark.parametrize("apart", [10, 20])
@pytest.mark.parametrize("seed", SEEDS)
def test_neighbours_on_a_shared_channel_find_each_other_again(seed, apart, kind):
    simulation = mesh("a b, b c, c d", kind, 20 + Random(seed).random(), seed=seed, channels=[kind])
    assert len(simulation.hosts["b"].node.sensing.interfaces) == 1
    simulation.apply(FailLink("b", "c", "silent"))
    assert share_lost(simulation, apart, ["ad", "da"], rate=1) == 1
    simulation.apply(RestoreLink("b", "c"))
    simulation.run(5)
    assert share_lost(simulation, 5, ["ad", "da"]) == 0


@pytest.mark.parametrize("kind", ["wired", "wireless", "tunnel"])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_round_trip_leaves_out_the_ack_delay(seed, kind):
    simulation = mesh("a b, b c, c d, d a", kind, air=Medium(delay=0.005, jitter=0), seed=seed)
    for a, b in simulation.topology.links():
        for way in (a, b), (b, a):
            assert link(simulation, *way)["round_trip"] == pytest.approx(0.01, abs=0.001)


def test_measuring_noise_does_not_reach_the_routes():
    # Each link's true ETX, 1 / q^2, moves by up to 10% every 3 s, on top of the noise of counting.
    topology, rng = load_topology("ba:40"), Random(1)
    qualities = {pair: rng.uniform(0.6, 0.95) for pair in topology.links()}
    for (a, b), quality in qualities.items():
        topology.qualities[a, b] = topology.qualities[b, a] = quality
    simulation = mesh(topology, warm_up=0, seed=1)
    simulation.on_step = None  # the campaign looks for loops; here it would double the time

    def three_noisy_seconds():
        for pair, quality in qualities.items():
            simulation.weather(*pair).drift(quality / math.sqrt(rng.uniform(0.9, 1.1)))
        simulation.run(3)

    for _ in range(40):
        three_noisy_seconds()
    before, looks = simulation.counters(), []
    for _ in range(20):
        three_noisy_seconds()
        nodes, in_force = simulation.nodes(), simulation.current()
        for key, node in nodes.items():
            in_force.costs[key] = {n: each.link.cost for n, each in node.neighbours.items()}
        shown = simulation.status(nodes["0"], simulation.now)["network"]
        values = {key: row["betweenness"] for key, row in shown.items()}
        looks.append(betweenness_error(reference(in_force), values))
    sent = simulation.counters() - before
    assert sum(error <= 0.05 for error in looks) >= 18
    assert sent["cost_changes"] <= 0.01 * 20 * len(topology.qualities)
    assert sent["bytes_sent"] <= 6 * sent["hello_bytes_sent"]
    exact(simulation)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_bad_link_that_is_the_only_way_is_still_used(seed):
    simulation = mesh("a b, b c", warm_up=0, seed=seed)
    simulation.weather("b", "c").drift(0.25)
    simulation.run(30)
    assert share_lost(simulation, 120, ["ac", "ca"]) == pytest.approx(0.75**4, abs=0.03)
    assert link(simulation, "b", "c")["cost"] > 8


@pytest.mark.parametrize("seed", SEEDS)
def test_a_flapping_link_that_is_the_only_way_is_used_whenever_it_works(seed):
    simulation = at_a_random_moment("a b, b c", "wireless", seed)
    simulation.weather("b", "c").flap(2, 2)
    assert share_lost(simulation, 60, ["ac", "ca"]) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("seed", SEEDS)
def test_traffic_leaves_a_link_that_fades_one_way(seed):
    simulation = at_a_random_moment(TRIANGLE, "wireless", seed)
    before = sessions(simulation)
    simulation.weather("a", "b", one_way=True).fade(8)
    simulation.run(3)  # only b can notice, and it has to tell a
    assert share_lost(simulation, 10) == 0
    assert sessions(simulation) == before
    simulation.run(60)
    assert next_hops(simulation, "a", "b") == ["b"]


@pytest.mark.parametrize(
    ("round_trip", "factor"),
    [(0.002, 1), (0.01, 1), (0.065, 1 + 75 / 96), (0.13, 1 + 150 / 96), (0.8, 1 + 150 / 96)],
)
def test_a_tunnels_cost_follows_its_round_trip_within_bounds(round_trip, factor):
    simulation = mesh("a b 3", "tunnel", warm_up=0, air=Medium(delay=0, jitter=0))
    simulation.weather("a", "b").delay(round_trip / 2)
    simulation.run(60)
    for way in "ab", "ba":
        cost = link(simulation, *way)["cost"]
        assert cost == pytest.approx(3 * factor, rel=0.1)
        assert 3 <= cost <= 3 * (1 + 150 / 96)


def test_traffic_takes_two_near_tunnels_before_a_far_one():
    simulation = mesh(TRIANGLE, "tunnel")
    assert next_hops(simulation, "a", "b") == ["b"]
    simulation.weather("a", "b").delay(0.1)
    simulation.run(60)
    assert next_hops(simulation, "a", "b") == next_hops(simulation, "b", "a") == ["c"]


def test_prefixes_do_not_wait_for_scores():
    prefix = parse_prefix("10.1.0.0/16")
    simulation = mesh(
        "a b, b c, c d, d e, e f",
        warm_up=0,
        settings=lambda key: Settings(key, prefixes=(prefix,) if key == "a" else ()),
    )
    simulation.apply(FailNode("a"))
    simulation.run(20)
    for step in range(400):  # a cost that never rests keeps the scores from settling
        change = SetCost.of("d", "e", 1 + step % 2)
        simulation.at(simulation.now + step / 100, lambda change=change: simulation.apply(change))
    simulation.run(0.5)
    simulation.apply(RestoreNode("a"))
    far = simulation.hosts["f"].node
    while not far.way_to("a"):
        assert simulation.now < 23
        simulation.run(0.01)
    simulation.run(0.3)
    assert not far.settled
    assert far.prefixes_of("a") == (prefix,)


def test_a_neighbour_that_left_the_channel_is_forgotten_in_the_end():
    simulation = mesh("a b")
    simulation.apply(FailNode("b"))
    sensing = simulation.hosts["a"].node.sensing
    simulation.run(60)
    assert sensing.endpoints and not sensing.links
    simulation.run(20 * 60)
    assert not sensing.endpoints
