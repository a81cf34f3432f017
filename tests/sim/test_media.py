"""The simulated media do what they say, whatever the protocol makes of them."""

from random import Random

import pytest

from cluster.errors import InputError
from cluster.model.faults import FailLink, SetCost
from cluster.sim import Medium, Simulation
from cluster.sim.weather import Path, Weather
from cluster.sim.wiring import GROUP
from meshnode.cost import UNIT
from meshnode.protocol import BEACON_GROUP
from tests.protocol.rig import exact
from tests.reference.helpers import network
from tests.sim.radio import link, mesh


def star():
    topology = network("hub a 5, hub b 5, hub c 5")
    topology.qualities = {("hub", "a"): 0.3, ("a", "hub"): 1, ("hub", "b"): 0.6, ("b", "hub"): 1}
    return topology


class Ear:
    """In place of a node: it only notes when datagrams come."""

    def __init__(self):
        self.times = []

    def receive(self, data, source, now):
        self.times.append(now)


def listening(monkeypatch, **options):
    monkeypatch.setattr(Simulation, "_step", lambda *_: None)
    monkeypatch.setattr(Simulation, "_plug", lambda *_: None)
    simulation = Simulation(star(), radio=True, **options)
    simulation.make_node = lambda key: Ear()
    simulation.run(1)
    return simulation, simulation.hosts["hub"], {k: n.times for k, n in simulation.nodes().items()}


def test_a_multicast_reaches_each_neighbour_on_the_channel_by_its_own_chance(monkeypatch):
    simulation, hub, heard = listening(monkeypatch)
    groups = {group.host: group for group in hub.groups}
    for _ in range(4000):
        simulation._multicast(hub, b"", groups[GROUP])
        simulation._multicast(hub, b"", groups[BEACON_GROUP])  # an Ear is no node of this release
    simulation.run(1)
    shares = [len(heard[key]) / 4000 for key in "abc"]
    assert shares == pytest.approx([0.3, 0.6, 0], abs=0.025)


def test_a_unicast_is_tried_four_times(monkeypatch):
    simulation, hub, heard = listening(monkeypatch)
    for _ in range(4000):
        for wire in hub.wires.values():
            simulation._send(hub, b"", wire)
    simulation.run(1)
    shares = [len(heard[key]) / 4000 for key in "abc"]
    assert shares == pytest.approx([1 - 0.7**4, 1 - 0.4**4, 1], abs=0.02)


def test_a_delay_and_a_spike_add_up(monkeypatch):
    simulation, hub, heard = listening(monkeypatch, air=Medium(delay=0.01, jitter=0))
    simulation.weather("hub", "c").delay(0.1)
    simulation.weather("hub", "c").spike(0.5, 3)
    for _ in range(2):
        simulation._send(hub, b"", *simulation.wires("hub", "c"))
        simulation.run(4)
    assert heard["c"] == pytest.approx([1.61, 5.11])


def chances(change, times):
    path = Path(Random(1))
    change(Weather([path], lambda: 10.0))
    return [path.chance(10 + time, multicast=True) for time in times]


def test_fades_flaps_and_drift_follow_the_clock():
    assert chances(lambda w: w.fade(2), [0, 1.9, 2]) == [0, 0, 1]
    assert chances(lambda w: w.flap(1, 2, times=2), range(8)) == [0, 1, 1, 0, 1, 1, 1, 1]
    assert chances(lambda w: w.drift(0.5, 10), [0, 5, 10, 20]) == [1, 0.75, 0.5, 0.5]
    assert chances(lambda w: (w.drift(0.5), w.flap(1, 1), w.calm()), [0, 1]) == [0.5, 0.5]


def test_bursts_have_their_length_and_their_gap():
    text = "".join(f"{c:.0f}" for c in chances(lambda w: w.bursts(2, 0.5), ticks(2000)))
    bursts = text.replace("1", " ").split()
    assert text.count("0") / len(text) == pytest.approx(0.2, rel=0.15)
    assert text.count("0") / len(bursts) / 50 == pytest.approx(0.5, rel=0.15)


def ticks(seconds):
    return (tick / 50 for tick in range(seconds * 50))


def test_weather_refuses_what_cannot_be():
    simulation = Simulation(network("a b, b c"))
    with pytest.raises(InputError, match="no link from 'a' to 'c'"):
        simulation.weather("a", "c")
    weather = simulation.weather("a", "b")
    for call in (
        lambda: weather.drift(1.5),
        lambda: weather.flap(0, 1),
        lambda: weather.bursts(0, 1),
    ):
        with pytest.raises(ValueError, match=r"quality|above 0"):
            call()


@pytest.mark.parametrize("radio", [False, True])
def test_only_a_radio_simulation_takes_types_and_qualities(radio):
    simulation = Simulation(star(), radio=radio)
    exact(simulation, 120)
    links = [link(simulation, "hub", key) for key in "abc"]
    expected = [("wireless", 1)] * 2 + [("wired", 5)] if radio else [("wired", 5)] * 3
    assert [(each["type"], each["configured_cost"]) for each in links] == expected
    assert len(simulation.hosts["hub"].node.sensing.interfaces) == radio


@pytest.mark.parametrize("kind", ["wired", "wireless"])
def test_a_channel_has_one_cost_and_keeps_its_carrier(kind):
    simulation = mesh("a b, b c, b d", kind, channels=[kind])
    simulation.apply(SetCost.of("b", "a", 3, one_way=True))
    simulation.apply(FailLink("b", "d", "down"))
    assert simulation.current().costs["b"] == {"a": 3 * UNIT, "c": 3 * UNIT}
    exact(simulation)
    assert link(simulation, "b", "c")["cost"] == 3
