"""How a mesh notices and repairs a failure: alarms, hellos in turns, and drains."""

from collections import Counter
from itertools import pairwise

import pytest

from cluster.model.faults import FailLink, FailNode, RestoreNode, SetDelay
from cluster.sim import Simulation
from cluster.sim.invariants import LoopWatch, Violation, check_quiet
from cluster.topology import load_topology
from meshnode.protocol import Settings
from meshnode.protocol.routes.drain import Drains
from meshnode.protocol.session import alarms, records, wire
from tests.protocol.rig import deliver, exact
from tests.reference.helpers import network

# Four spokes of three hops each, joined at their ends.
WHEEL = ", ".join(
    f"hub {a}1, {a}1 {a}2, {a}2 {a}3, {a}3 {b}3" for a, b in pairwise("abcda")
)  # fmt: skip


def at_rest(topology, seed=0, **settings):
    simulation = Simulation(topology, lambda node: Settings(node, **settings), seed=seed)
    simulation.run(20)
    exact(simulation)
    return simulation


def overhear(simulation):
    """Return a list that fills with the time, sender, receiver and fields of each datagram."""
    heard = []
    simulation.on_send = lambda host, data, path: heard.append(
        (simulation.now, host.id, path.to.id, wire.decode(data))
    )
    return heard


def verdicts(simulation, change):
    """Return how long after the change each link was given up."""
    began, times = simulation.now, []

    def note(host, event):
        if "is down" in event.text:
            times.append(simulation.now - began)

    simulation.on_event = note
    simulation.apply(change)
    simulation.run(3)
    return times


def test_a_failure_on_a_ring_is_repaired_without_a_new_seqno():
    simulation = at_rest(load_topology("ring:12"))
    LoopWatch(simulation)
    heard = overhear(simulation)
    simulation.apply(FailNode("0"))
    exact(simulation)
    data = (fields for *_, fields in heard if fields[1] == wire.DATA)
    kinds = Counter(r[0] for fields in data for r in wire.records_of(fields, lambda _: None))
    assert kinds[records.ANSWER] and not kinds[records.REQUEST]


def test_a_drain_that_does_not_wait_for_its_answers_is_caught_looping(monkeypatch):
    begin = Drains.begin

    def hasty(self, key, *rest):
        begin(self, key, *rest)
        self.of[key].awaited.clear()

    simulation = at_rest(load_topology("grid:4x4"))
    LoopWatch(simulation)
    monkeypatch.setattr(Drains, "begin", hasty)
    simulation.apply(FailNode("5"))
    with pytest.raises(Violation, match="loops"):
        simulation.run(5)


def test_a_hub_greets_its_neighbours_in_turns_and_no_more_often():
    simulation = at_rest(network(WHEEL))
    interval, heard = simulation.nodes()["hub"].schedule.interval, overhear(simulation)
    simulation.run(5 * interval)
    hellos = [(at, to) for at, sender, to, _ in heard if sender == "hub"]
    assert Counter(to for _, to in hellos) == {f"{spoke}1": 5 for spoke in "abcd"}
    assert [b[0] - a[0] for a, b in pairwise(hellos)] == pytest.approx([interval / 4] * 19)
    check_quiet(simulation, 5)


@pytest.mark.parametrize("timers", ["uniform", "centrality"])
def test_other_timers_greet_all_at_once(timers):
    assert at_rest(network(WHEEL), timers=timers).nodes()["hub"].schedule.turns == 1


def test_no_hello_is_late_while_the_turns_change():
    simulation = at_rest(network(WHEEL + ", hub e1, e1 a3"))
    simulation.apply(FailNode("a1"))
    simulation.run(2)
    heard = overhear(simulation)
    simulation.run(15)
    simulation.apply(RestoreNode("a1"))
    simulation.run(20)
    assert simulation.nodes()["hub"].schedule.turns == alarms.TURNS
    for neighbour in ("b1", "c1", "d1", "e1"):
        sent = [(at, f[4]) for at, sender, to, f in heard if (sender, to) == ("hub", neighbour)]
        assert all(
            then - at <= promise / 1000 + 1e-9 for (at, promise), (then, _) in pairwise(sent)
        )


@pytest.mark.parametrize("phase", [0.0, 0.1, 0.2, 0.3, 0.4])
def test_all_neighbours_of_a_hub_notice_its_failure_within_one_turn(phase):
    simulation = at_rest(network(WHEEL))
    simulation.run(phase)
    turn = simulation.nodes()["hub"].schedule.interval / alarms.TURNS
    times = verdicts(simulation, FailNode("hub", "frozen"))
    assert len(times) == 4
    assert min(times) > 0.25 and max(times) < turn + 0.32


@pytest.mark.parametrize("seed", range(4))
def test_both_ends_of_a_silent_link_notice_it_together(seed):
    simulation = at_rest(load_topology("ring:8"), seed)
    first, second = verdicts(simulation, FailLink("0", "1", "silent"))
    assert second - first < 0.06


def alarm_from_1(simulation, silent, witness, hops=alarms.HOPS):
    header = simulation.nodes()["1"].neighbours["2"].link._header()
    deliver(simulation, "1", "2", wire.encode(wire.ALARM, *header, silent, witness, hops))
    simulation.flush("2")


def test_a_false_alarm_costs_two_probes_and_no_route():
    simulation = at_rest(load_topology("ring:8"))
    before = simulation.counters()
    changes = [node.router.changes for node in simulation.nodes().values()]
    alarm_from_1(simulation, "5", "nobody")
    simulation.run(3)
    sent = simulation.counters() - before
    assert (sent["probes_sent"], sent["records_sent"], sent["neighbours_lost"]) == (2, 0, 0)
    assert changes == [node.router.changes for node in simulation.nodes().values()]


def test_a_neighbour_cannot_flood_the_mesh_with_alarms():
    simulation = at_rest(load_topology("ring:8"))
    for number in range(100):
        alarm_from_1(simulation, f"x{number}", f"y{number}")
    assert simulation.nodes()["2"].journal.counters["alarms_sent"] == 2


def test_an_alarm_does_not_circle_a_slow_ring_for_ever():
    simulation = at_rest(load_topology("ring:8"))
    for a, b in simulation.topology.links():
        for delay in (0.05, 0.1, 0.15):
            simulation.apply(SetDelay(a, b, delay))
            simulation.run(1)
    before = simulation.counters()["alarms_sent"]
    alarm_from_1(simulation, "x", "y", hops=2**40)
    simulation.run(20)
    assert simulation.counters()["alarms_sent"] - before == alarms.HOPS - 1


def test_an_alarm_does_not_cut_a_pause_short():
    simulation = at_rest(load_topology("ring:6"))
    simulation.apply(FailLink("0", "1", "silent"))  # so 1 does not hear of the pause
    simulation.nodes()["0"].pause(simulation.now)
    simulation.flush("0")
    simulation.hosts["0"].node = None
    simulation.run(5)
    assert "0" not in simulation.nodes()["1"].neighbours
    assert "0" in simulation.nodes()["5"].neighbours
