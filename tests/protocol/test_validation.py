"""Every field is checked, and every table has a limit."""

import math
from itertools import pairwise
from random import Random
from string import ascii_letters

import pytest

from cluster.model.faults import FailNode, RestoreNode
from cluster.sim import Simulation
from cluster.topology import load_topology
from meshnode.cost import UNIT
from meshnode.protocol import Address, Node, Settings, limits
from meshnode.protocol.session import records, wire
from meshnode.protocol.status import status
from tests.protocol.rig import datagram_from, deliver, exact, settled
from tests.reference.helpers import network

SCORES = (1, 0.0, 0.0, 0.0, 1.0, 2, 0, "x", 0.0, 0.0)
GOOD = [
    (records.ROUTE, "x", 0, UNIT, 1.0),
    (records.FLOW, "x", 1.0, 1.0),
    (records.NO_ROUTE, "x"),
    (records.REQUEST, "x", 1),
    (records.SUMMARY, "x", 1, 1, wire.pack(((b"\x0a\0\0\0\x08",), 1.0, SCORES, "y"))),
    (records.NO_SUMMARY, "x"),
    (records.MEMBER, "x", 1),
    (records.VOTE, "", 1, "x", "x", (1, "x", "x"), (1, "y", "x")),
    (records.CRITICAL, "x", 0, 1),
    (records.NOT_CRITICAL, "x"),
    (records.CRITICAL_REQUEST, "x", 1),
    (records.FOLLOWED, "x", 1.0, 1, "y"),
    (records.NOT_FOLLOWED, "x"),
    (records.PREFIXES, "x", 0, (bytes(5),)),
    (records.UPLINK, "", 1, 1.0),
    (records.ANSWER, "x", 0, 1, 1.0, 1),
]
NEVER_VALID = [-1, -1.0, math.nan, math.inf, True, "a\nb", "x" * 129, b"\xc1", {"a": 1}, ((),)]


def spoiled(fields, start):
    for place in range(start, len(fields)):
        for value in NEVER_VALID:
            yield (*fields[:place], value, *fields[place + 1 :])
    yield fields[:-1]


def assert_dropped_whole(simulation, datagrams):
    node = simulation.hosts["b"].node
    for count, data in enumerate(datagrams, node.journal.counters["malformed"] + 1):
        deliver(simulation, "a", "b", data)
        assert node.journal.counters["malformed"] == count, wire.unpack(data)
        assert node.settled
    assert exact(simulation).seconds == 0


@pytest.mark.parametrize("record", GOOD, ids=lambda record: str(record[0]))
def test_one_bad_field_spoils_the_record(record):
    simulation = settled()
    bad = [*spoiled(record, 1), (*record, 0)]
    assert_dropped_whole(simulation, (datagram_from(simulation, "a", "b", r) for r in bad))
    node = deliver(simulation, "a", "b", datagram_from(simulation, "a", "b", record))
    assert node.journal.counters["malformed"] == len(bad)


def test_bad_summary_bodies():
    simulation = settled()
    bodies = [((), 1.0, scores, None) for scores in spoiled(SCORES, 0)]
    bodies += spoiled(((), 1.0, SCORES, None), 0)
    for prefix in (b"", b"\x0a\0\0\x01\x08", b"\0\0\0\0\x21", "10.0.0.0/8"):
        bodies.append(((prefix,), 1.0, None, None))
    summaries = [(records.SUMMARY, "x", 1, 1, wire.pack(body)) for body in bodies]
    assert_dropped_whole(simulation, (datagram_from(simulation, "a", "b", s) for s in summaries))


def test_bad_headers():
    simulation = settled()
    data = wire.unpack(datagram_from(simulation, "a", "b"))
    good = [data, (1, wire.HELLO, *data[2:6]), (1, wire.DISCOVER, 1)]
    good.append((1, wire.ALARM, *data[2:6], "x", "y", 1))
    good.append((1, wire.CALL, 1, 0, "a", 1, "full", "volume"))
    assert_dropped_whole(simulation, (wire.pack(bad) for g in good for bad in spoiled(g, 1)))


@pytest.mark.parametrize("other", [(99, {"k": 1}), (records.ROUTE, "a\nb", 0, 1, 1.0), 7])
def test_unknown_and_bad_records_are_skipped_and_the_rest_count(other):
    simulation = settled()
    node = deliver(simulation, "a", "b", datagram_from(simulation, "a", "b", other, GOOD[0]))
    node.tick(simulation.now + 0.1)
    assert status(node, simulation.now)["routes"]["x"] == {"distance": 2.0, "next_hops": ["a"]}


def test_the_largest_records_fit_a_datagram():
    rng = Random(0)  # so that nothing deflates much
    prefixes = tuple(b"\xfd" + rng.randbytes(15) + b"\x80" for _ in range(limits.MAX_PREFIXES))
    names = ["".join(rng.choices(ascii_letters, k=128)) for _ in range(10)]
    simulation = Simulation(
        network(", ".join(map(" ".join, pairwise(names)))),
        lambda node: Settings(node, prefixes=prefixes),
    )
    sizes = []
    simulation.on_send = lambda host, data, path: sizes.append(len(data))
    exact(simulation)
    for change in (FailNode(names[0]), RestoreNode(names[0])):  # it is then sent everything at once
        simulation.apply(change)
        exact(simulation)
    assert 1000 < max(sizes) <= limits.MAX_DATAGRAM - wire.MAC_BYTES
    largest = (records.SUMMARY, names[0], 2**53, 2**53, bytes(limits.MAX_SUMMARY))
    assert len(wire.pack(largest)) <= wire.RECORD_ROOM
    header = (2**64 - 1, 2**53, 3_600_000, 100, 2**53, 2**32 - 1)
    assert len(wire.encode_data(header, [bytes(wire.RECORD_ROOM)])) + 16 <= limits.MAX_DATAGRAM


@pytest.mark.parametrize(
    ("record", "counter", "most"),
    [
        (GOOD[0], "refused_destinations", limits.MAX_DESTINATIONS),
        (GOOD[1], "refused_destinations", limits.MAX_DESTINATIONS),
        (GOOD[4], "refused_destinations", limits.MAX_DESTINATIONS),
        (GOOD[8], "refused_destinations", limits.MAX_DESTINATIONS),
        (GOOD[6], "refused_members", limits.MAX_LINKS + 1),
    ],
    ids=["routes", "flows", "summaries", "criticals", "members"],
)
def test_a_neighbour_cannot_fill_a_table_past_its_limit(record, counter, most):
    simulation = settled("a b")
    for first in range(0, most + 10, 10):
        batch = [(record[0], f"x{n}", *record[2:]) for n in range(first, first + 10)]
        node = deliver(simulation, "a", "b", datagram_from(simulation, "a", "b", *batch))
    node.tick(simulation.now + 0.5)
    assert len(node.neighbours["a"].link.heard[record[0]]) == most
    assert max(len(node.router.routes), len(node.criticals.routes)) <= limits.MAX_DESTINATIONS
    assert node.journal.counters[counter] >= 10
    assert [e.level for e in node.events() if "limit" in e.text] == ["warning"]


def test_links_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr("meshnode.protocol.session.sensing.MAX_LINKS", 3)
    simulation = Simulation(load_topology("star:6"))
    simulation.run(5)
    hub = status(simulation.hosts["0"].node, simulation.now)
    assert hub["degree"] == 3
    assert hub["counters"]["refused_links"] > 0
    assert any("3 links is the limit" in text for text in hub["warnings"])


def test_callers_and_log_lines_are_bounded():
    node = Node(Settings("a"), 0.0, Random(1))
    node.add_interface(Address("ff12::1", 1, "eth0"), UNIT, 0.0)
    for port in range(3 * limits.MAX_CALLERS):
        node.receive(wire.encode(wire.DISCOVER, 7), Address("fe80::1", port, "eth0"), 0.0)
    assert len(node.sensing.endpoints) == limits.MAX_CALLERS
    assert node.journal.counters["refused_callers"] == 2 * limits.MAX_CALLERS
    assert len(node.events()) == 1
    while (now := node.deadline()) < 10:
        node.tick(now)
    assert not node.sensing.endpoints

    lines = 0
    for step in range(10_000):
        node.journal.log("info", "again", 10 + step / 1000)
        lines += len(node.events())
    assert lines == pytest.approx(limits.LOG_BURST + 10 * limits.LOG_RATE, abs=1)
    assert node.journal.counters["log_lines_dropped"] == 10_000 - lines


def test_the_limits_are_above_the_as_graph(shared):
    graph = load_topology(str(shared / "topologies" / "snap-as20000102.txt"))
    assert 2 * len(graph.costs) < limits.MAX_DESTINATIONS
    assert 2 * max(map(len, graph.costs.values())) < limits.MAX_LINKS


def test_deflated_records_are_checked_like_others_and_cannot_grow_past_a_datagram():
    simulation = settled()
    routes = [wire.pack((records.ROUTE, f"x{n}", 0, UNIT, 1.0)) for n in range(200)]
    (bomb,), (good,) = wire.deflated(routes), wire.deflated(routes[:30])
    bad = [wire.unpack(bomb), *spoiled(wire.unpack(good), 1)]
    assert_dropped_whole(simulation, (datagram_from(simulation, "a", "b", r) for r in bad))
    node = deliver(simulation, "a", "b", datagram_from(simulation, "a", "b", wire.unpack(good)))
    node.tick(simulation.now + 0.1)
    assert node.way_to("x29")
