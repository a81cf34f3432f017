"""Prefixes that come and go, up to 1,000 a node, and the load toward gateways."""

import pytest

from cluster.model.faults import FailNode, RestoreNode
from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol.limits import MAX_PREFIXES
from meshnode.protocol.session.records import UPLINK
from meshnode.protocol.status import status
from tests.protocol.rig import exact, settled


def prefixes(count, first=0):
    return tuple(b"\xfd" + n.to_bytes(15) + b"\x80" for n in range(first, first + count))


def announce(simulation, key, announced):
    host = simulation.hosts[key]
    host.node.set_prefixes(announced, simulation.now)
    simulation._step(host, host.node)


def test_a_thousand_prefixes_arrive_with_the_default_route_in_the_summary():
    simulation, wanted = settled("a b, b c, c d"), (*prefixes(999), DEFAULT_ROUTES[1])
    far = simulation.hosts["d"].node
    far.moved()
    announce(simulation, "a", wanted)
    simulation.run(0.2)  # well before any score settles
    assert sorted(far.prefixes_of("a")) == sorted(wanted)
    assert far.moved() == ["a"]
    assert DEFAULT_ROUTES[1] in far.directory.get("a").prefixes
    assert all(far.way_to("a", prefix) == far.way_to("a") for prefix in wanted)
    with pytest.raises(ValueError, match="1001 prefixes"):
        announce(simulation, "a", prefixes(1001))
    announce(simulation, "a", ())
    simulation.run(0.2)
    assert far.prefixes_of("a") == ()
    assert not far.tables.overflow.held


def test_a_prefix_that_stays_is_never_missing_while_others_come_and_go():
    simulation = settled("a b, b c")
    far, kept = simulation.hosts["c"].node, set(prefixes(100, first=20))
    announce(simulation, "a", prefixes(120))
    simulation.run(1)
    missing = []
    simulation.on_step = lambda _: missing.extend(kept - set(far.prefixes_of("a")))
    for wanted in (kept, {*kept, *DEFAULT_ROUTES}, {*prefixes(300), *DEFAULT_ROUTES}):
        announce(simulation, "a", sorted(wanted))
        simulation.run(1)
        assert set(far.prefixes_of("a")) == wanted
        assert len(far.directory.get("a").prefixes) == MAX_PREFIXES
    assert not missing


def gateway_loads(simulation):
    simulation.run(3)
    network = status(simulation.hosts["a"].node, simulation.now)["network"]
    return {key: row["gateway_load"] for key, row in network.items() if row["gateway_load"]}


def test_gateway_load_follows_the_nearest_gateways():
    simulation = settled("g a, g b, a c, b c, c d, d e, e h")
    assert gateway_loads(simulation) == {}
    announce(simulation, "g", DEFAULT_ROUTES[:1])
    assert gateway_loads(simulation) == {"a": 2, "b": 2, "c": 3, "d": 2, "e": 1}
    announce(simulation, "h", DEFAULT_ROUTES[1:])
    assert gateway_loads(simulation) == {"a": 0.5, "b": 0.5, "e": 1}
    announce(simulation, "g", ())
    announce(simulation, "h", ())
    assert gateway_loads(simulation) == {}
    exact(simulation)


def test_a_gateway_that_comes_back_as_a_plain_node_is_sent_no_amount():
    simulation = settled("g a, a h, h x")
    announce(simulation, "g", DEFAULT_ROUTES)
    announce(simulation, "h", DEFAULT_ROUTES)
    simulation.run(3)
    simulation.apply(FailNode("g"))
    simulation.apply(RestoreNode("g"))
    simulation.run(3)
    assert simulation.hosts["g"].node.neighbours["a"].link.heard[UPLINK].get("", (0.0,))[-1] == 0
