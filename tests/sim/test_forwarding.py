"""The forwarding table's rules, and the campaign's check of them."""

import pytest

from cluster.model.faults import FailLink, FailNode, RestoreLink, RestoreNode, SetCost, SetDelay
from cluster.sim import Simulation
from cluster.sim.campaign import run_seed
from cluster.sim.forwarding import ForwardingWatch
from cluster.sim.invariants import Violation
from cluster.sim.node_faults import hand_over
from meshnode.cost import UNIT
from meshnode.prefixes import parse_prefix
from meshnode.protocol import Settings, Timing
from meshnode.protocol.forwarding import Forwarding
from tests.protocol.rig import exact
from tests.reference.helpers import network

DEFAULT, LAN = parse_prefix("0.0.0.0/0"), parse_prefix("10.1.0.0/24")
TIMING = Timing()


class Mesh:
    def __init__(self, links, plain="", **announced):
        def settings(key):
            return Settings(key, prefixes=tuple(announced.get(key, ())), install=key not in plain)

        self.simulation = Simulation(network(links), settings)
        self.watch = ForwardingWatch(self.simulation)
        exact(self.simulation)

    def after(self, seconds, *changes):
        for change in changes:
            self.simulation.apply(change)
        self.simulation.run(seconds)
        self.watch.look()

    def hops(self, key, prefix):
        """The next hops' names in a row: "" if it is unreachable, and None if it has no route."""
        hops = self.watch.kernels[key].forwarding.table.get(prefix)
        return None if hops is None else "".join(sorted(hop.host for hop in hops))

    def row(self, keys, prefix):
        return [self.hops(key, prefix) for key in keys]


def chain(**options):
    return Mesh("g a, a b, b c", g=[DEFAULT], c=[LAN], **options)


def test_a_lost_prefix_lingers_is_held_and_goes():
    mesh = chain()
    mesh.after(0.1, FailLink("b", "c", "down"))
    assert mesh.row("gab", LAN) == ["a", "b", ""]
    mesh.after(TIMING.linger)
    assert mesh.row("gab", LAN) == ["", "", ""]
    mesh.after(TIMING.hold - TIMING.linger)
    assert mesh.row("gab", LAN) == [None] * 3
    assert not mesh.watch.ended


def test_nothing_lingers_on_a_neighbour_that_would_not_hold_it():
    mesh = chain(plain="b")  # as a released node, it does not say that it installs
    mesh.after(0.1, FailLink("b", "c", "down"))
    assert mesh.row("ga", LAN) == ["a", ""]

    mesh = chain()
    mesh.after(0.1, FailLink("b", "c", "down"))
    mesh.after(0.5, FailNode("b"), RestoreNode("b"))
    assert mesh.row("ab", LAN) == ["", None]


def test_a_withdrawn_prefix_is_held_by_its_origin_too():
    mesh = chain()
    mesh.simulation.announce("c", [])
    mesh.after(0.1)
    assert mesh.row("gabc", LAN) == [""] * 4
    mesh.watch.wait_out_holds()
    mesh.watch.check_exact()
    assert not mesh.watch.ended


def test_a_hold_outlasts_a_neighbour_that_has_not_heard():
    mesh = chain()
    mesh.simulation.hosts["a"].node.sensing.promise(2 * TIMING.hold)
    mesh.simulation.hosts["a"].node.neighbours["b"].link.say_hello(mesh.simulation.now)
    mesh.simulation.announce("a", [])  # which sends it
    mesh.after(0.1, FailNode("a", "frozen"))
    mesh.after(TIMING.hold + 1, FailLink("b", "c", "down"))
    assert (mesh.hops("a", LAN), mesh.hops("b", LAN), mesh.hops("b", DEFAULT)) == ("b", "", "a")


def test_the_default_route_leads_to_all_nearest_gateways_and_moves_at_once():
    mesh = Mesh("g a, a b, b c, c h", g=[DEFAULT], h=[DEFAULT])
    assert mesh.row("gabch", DEFAULT) == [None, "g", "ac", "h", None]
    mesh.after(0.2, SetCost("c", "h", UNIT + 1))  # b's next hop to h stays as it is
    assert mesh.hops("b", DEFAULT) == "a"
    mesh.simulation.announce("g", [])
    mesh.after(0.1)
    assert mesh.row("gabch", DEFAULT) == ["a", "b", "c", "h", None]
    assert 0 < max(loop.seconds for loop in mesh.watch.ended) < 0.1


def test_routes_to_two_lost_gateways_do_not_linger_on_each_other():
    mesh = Mesh("g a, a b, b h", g=[DEFAULT], h=[DEFAULT])
    mesh.after(0.2, FailLink("g", "a", "down"), FailLink("b", "h", "down"))
    assert mesh.row("ab", DEFAULT) == [None, None]


def test_a_failure_touches_only_the_prefixes_that_move():
    b, c = ([bytes([10, 4 * k + n // 256, n % 256, 0, 24]) for n in range(1000)] for k in (0, 1))
    simulation = Simulation(network("a b, b c, c a"))
    simulation.run(1)
    simulation.announce("b", b)
    simulation.announce("c", c)
    exact(simulation)
    forwarding = Forwarding(simulation.hosts["a"].node)
    assert forwarding.update(simulation.now) == {*b, *c}
    simulation.apply(FailLink("a", "b", "down"))
    exact(simulation)
    assert forwarding.update(simulation.now) == set(b)
    assert {hop.host for hops in forwarding.table.values() for hop in hops} == {"c"}


def never_hold(monkeypatch):
    choose = Forwarding._choose
    monkeypatch.setattr(
        Forwarding, "_choose", lambda f, p: choose(f, p) or (choose(f, p) if p in f.own else None)
    )


def leave_own_prefixes_open(monkeypatch):
    monkeypatch.setattr(Forwarding, "_is_covered", lambda self, prefix: False)


@pytest.mark.parametrize("as_released", [never_hold, leave_own_prefixes_open])
def test_the_campaign_catches_what_the_release_does(monkeypatch, as_released):
    as_released(monkeypatch)
    assert " ignores " in next(filter(None, map(run_seed, range(0, 60, 2))), "")


def test_the_check_catches_a_loop_that_outlasts_its_bound(monkeypatch):
    monkeypatch.setattr(Forwarding, "_may_linger", lambda self, prefix: True)
    mesh = Mesh("g a, a b, b h", g=[DEFAULT], h=[DEFAULT])
    with pytest.raises(Violation, match=r"0.0.0.0/0 loop . -> . -> . for more than 0.42 s"):
        mesh.after(1, FailLink("g", "a", "down"), FailLink("b", "h", "down"))


def test_a_prefix_stays_held_while_a_neighbour_that_heard_late_still_lingers():
    mesh = Mesh("a b, b c", a=[DEFAULT], c=[LAN])
    mesh.simulation.apply(FailLink("b", "c", "down"))
    hand_over(mesh.simulation, "a", TIMING.hold - 1.5)
    mesh.after(2)
    assert mesh.row("ab", LAN) == ["b", ""]
    mesh.after(2 * TIMING.hold)
    assert mesh.row("ab", LAN) == [None, None]


def test_a_node_that_restarts_without_prefixes_says_so_at_once():
    mesh = Mesh("a b", a=[DEFAULT])
    mesh.simulation.announce("b", [LAN])
    mesh.after(1)
    mesh.after(0.1, FailNode("b"), RestoreNode("b"))
    assert mesh.row("a", LAN) == [""]


def test_a_new_prefix_goes_only_by_the_next_hops_that_have_heard_of_it():
    mesh = Mesh("o a, o b, a c, b c", c=[DEFAULT], o=[parse_prefix("10.9.0.0/24")])
    mesh.simulation.apply(FailLink("o", "b", "silent"))
    mesh.simulation.announce("o", [LAN])
    mesh.after(0.1)
    assert mesh.row("c", LAN) == ["a"]
    mesh.after(1.5, RestoreLink("o", "b"))
    assert mesh.row("c", LAN) == ["ab"]


@pytest.mark.parametrize("seed", range(3))
def test_a_prefix_stops_lingering_when_its_origin_is_reached_by_a_hop_that_lacks_it(seed):
    links = network("d x, x p1, x p2, p1 w, p2 w, w q, q d")
    simulation = Simulation(links, lambda node: Settings(node, install=True), seed=seed)
    simulation.apply(SetCost("w", "q", 20 * UNIT))
    watch = ForwardingWatch(simulation)
    simulation.run(10)
    for delay in (0.05, 0.1, 0.2, 0.3):  # in steps, so that the link stays up
        simulation.apply(SetDelay("q", "d", delay))
        simulation.run(2)
    simulation.apply(SetDelay("x", "p2", 0.01))
    exact(simulation)
    simulation.announce("d", [parse_prefix("10.9.0.0/24")])
    simulation.run(0.06)
    simulation.apply(FailLink("d", "x", "down"))
    simulation.run(15)
    watch.check_exact()
    assert watch.ended == []
