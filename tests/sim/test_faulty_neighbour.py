"""One faulty neighbour, which then leaves: the mesh becomes exact again by itself."""

from random import Random

import pytest

from cluster.model.faults import FailNode, RestoreNode, SetCost
from cluster.sim import Simulation
from cluster.sim.campaign import random_topology
from cluster.sim.invariants import Violation
from cluster.sim.node_faults import FaultyNeighbour, check_recovery, talk_nonsense
from cluster.sim.nonsense import Nonsense
from meshnode.cost import UNIT
from meshnode.prefixes import parse_prefix
from meshnode.protocol import Settings
from meshnode.protocol.limits import HIGH_SEQNO, MAX_DESTINATIONS, SEQNO_STEP
from meshnode.protocol.session import records, wire
from meshnode.protocol.summaries import directory
from meshnode.protocol.summaries.summary import Summary, decode_summary, encode_summary
from tests.protocol.rig import exact, settled
from tests.protocol.test_prefixes import prefixes
from tests.reference.helpers import network

RING = "bad a, a b, b d, a c 2, c d"
PREFIX = parse_prefix("10.4.0.0/16")
WIRELESS_SIGN = "\U0001f6dc"
"""Printable from Python 3.12 on."""


def ring():
    simulation = settled(
        RING, settings=lambda key: Settings(key, prefixes=(PREFIX,) * (key == "d"))
    )
    bad = FaultyNeighbour(simulation, "bad")
    bad.insist()
    return simulation, bad


@pytest.mark.parametrize("seqno", [2**53, HIGH_SEQNO + SEQNO_STEP])
@pytest.mark.parametrize("kind", [records.REQUEST, records.ROUTE])
def test_a_huge_seqno_does_not_spoil_later_repairs(kind, seqno):
    simulation, bad = ring()
    bad.say([(kind, "d", seqno, *((0, 1.0) if kind == records.ROUTE else ()))])
    simulation.run(1)
    bad.leave(goodbye=False)
    check_recovery(simulation, "it left")
    simulation.apply(SetCost("a", "b", 9 * UNIT))
    check_recovery(simulation, "a rise in cost")
    way = simulation.hosts["a"].node.way_to("d")
    assert (way.distance, [hop.host for hop in way.next_hops]) == (3 * UNIT, ["c"])


@pytest.mark.parametrize("same_version", [False, True])
def test_a_forged_summary_gives_way_to_the_true_one(same_version):
    simulation, bad = ring()
    _, _, boot, version, _ = bad.node.directory.entries["d"]
    body = encode_summary(Summary((), 1.0, None, None))
    forged = (records.SUMMARY, "d", boot, version if same_version else 2**53, body)
    bad.say([(records.ROUTE, "d", 0, 0, 1.0), forged])  # only a next hop is believed
    simulation.run(5)
    assert simulation.hosts["a"].node.prefixes_of("d") == ()
    bad.leave(goodbye=False)
    check_recovery(simulation, "it left")
    assert {node.prefixes_of("d") for node in simulation.nodes().values()} == {(PREFIX,)}


def test_a_node_that_joins_a_full_table_is_taken_once_there_is_room():
    simulation = Simulation(network("bad a, a late"))
    simulation.apply(FailNode("late"))
    exact(simulation)
    bad, a = FaultyNeighbour(simulation, "bad"), simulation.hosts["a"].node
    bad.insist()
    bad.say((records.ROUTE, f"ghost{n}", 0, UNIT, 1.0) for n in range(MAX_DESTINATIONS))
    simulation.run(2)
    simulation.apply(RestoreNode("late"))
    simulation.run(2)
    assert a.way_to("late") is None
    assert not a.settled
    bad.leave()
    check_recovery(simulation, "it left")
    assert a.way_to("late")


def test_an_id_of_a_later_unicode_is_valid():
    simulation = settled(f"a b, b {WIRELESS_SIGN}")
    assert simulation.hosts["a"].node.way_to(WIRELESS_SIGN).distance == 2 * UNIT


def test_a_bad_record_does_not_block_those_beside_it():
    simulation, bad = ring()
    bad.say((records.ROUTE, key, 0, UNIT, 1.0) for key in ("x", "bell\a", "y"))
    simulation.run(1)
    a = simulation.hosts["a"].node
    assert a.router.routes.keys() == {*simulation.hosts, "x", "y"}
    assert a.journal.counters["malformed"] == 1


def test_nonsense_is_well_formed_and_of_every_type():
    simulation, bad = ring()
    for seed in range(10):
        nonsense = Nonsense(bad.node, simulation.topology.nodes, Random(seed))
        assert nonsense.makers.keys() == records.VALID.keys()
        for kind in list(records.VALID) * 20:
            data = wire.encode(wire.DATA, 1, 1, 1, 0, 0, 0, nonsense.record(kind))
            assert wire.records_of(wire.decode(data), lambda record: decode_summary(record[4]))
        assert wire.decode(nonsense.beacon(bad.node.neighbours["a"].link))[1] == wire.BEACON


def recover(seed):
    rng = Random(seed)
    topology = random_topology(rng)
    many, topology.gateways = rng.choice(topology.nodes), {rng.choice(topology.nodes)}
    simulation = Simulation(
        topology, lambda key: Settings(key, prefixes=prefixes(40) * (key == many)), seed=seed
    )
    exact(simulation)
    talk_nonsense(simulation, rng, print)


@pytest.mark.parametrize("seed", [*range(10), 27, 63, 94, 133])
def test_the_mesh_recovers_from_random_nonsense(seed):
    recover(seed)


def test_nonsense_catches_a_node_that_never_goes_back_a_version(monkeypatch):
    hold = directory.Directory._hold

    def hold_if_newer(self, record):
        entry = self.entries.get(record[1])
        if not (entry and directory._is_no_newer(record, entry)):
            hold(self, record)

    monkeypatch.setattr(directory.Directory, "_hold", hold_if_newer)
    with pytest.raises(Violation, match="10 s after"):
        list(map(recover, range(40)))
