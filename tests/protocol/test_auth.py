import os
import stat
from random import Random

import pytest

from cluster.model.faults import FailNode, RestoreNode
from cluster.sim import Simulation
from meshnode.cost import UNIT
from meshnode.errors import ConfigError, NodeError
from meshnode.keyfile import read_keys, write_new_key
from meshnode.protocol import Address, Node, Settings
from meshnode.protocol.session import records, wire
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.status import status
from tests.protocol.rig import datagram_from, deliver, exact, settled
from tests.reference.helpers import network

OLD, NEW = b"o" * 32, b"n" * 32


def test_no_state_is_made_before_the_mac_passes():
    node = Node(Settings("a"), 0.0, Random(1))
    node.keys = Keys([OLD])
    node.add_interface(Address("ff12::1", 1, "eth0"), UNIT, 0.0)
    call, source = wire.encode(wire.CALL, 1, 0, "b", 1, "full", "volume"), Address("b", 1, "eth0")
    signed = node.keys.sign(call)
    forged = [b"", call, Keys([NEW]).sign(call), signed[:-1], signed + b"\0"]
    forged += [signed[:n] + bytes([signed[n] ^ 1]) + signed[n + 1 :] for n in range(len(signed))]
    for data in forged:
        node.receive(data, source, 0.0)
    assert node.journal.counters["bad_mac"] == len(forged)
    assert not node.sensing.endpoints
    assert not node.datagrams()
    node.receive(signed, source, 0.0)
    assert len(node.datagrams()) == 1


def test_a_lie_needs_the_key():
    simulation = settled(keys=Keys([OLD]))
    lie = datagram_from(simulation, "a", "b", (records.ROUTE, "x", 0, 0, 1.0))
    assert not deliver(simulation, "a", "b", lie).router.stale
    assert deliver(simulation, "a", "b", simulation.keys.sign(lie)).router.stale


@pytest.mark.parametrize("interfaces", [False, True])
@pytest.mark.parametrize("restarted", ["", "a", "b", "ab"])
def test_replays_change_nothing(restarted, interfaces):
    simulation = Simulation(network("a b, b c"), keys=Keys([OLD]), interfaces=interfaces)
    recorded = []
    simulation.on_send = lambda host, data, path: recorded.append((data, path))
    exact(simulation)
    for node in restarted:
        simulation.hosts[node].node.close(simulation.now)  # so goodbyes are recorded too
        simulation.run(1)
        simulation.apply(FailNode(node))
        simulation.apply(RestoreNode(node))
        exact(simulation)
    simulation.on_send = None
    revisions = {key: node.revision for key, node in simulation.nodes().items()}
    Random(1).shuffle(recorded)
    for data, path in recorded:
        path.to.node.receive(data, path.source, simulation.now)
        reflector = simulation.hosts[path.source.host].node
        reflector.receive(data, path.target, simulation.now)
        simulation.run(0.01)
    simulation.run(3)
    assert {key: node.revision for key, node in simulation.nodes().items()} == revisions


def test_replays_cannot_keep_or_bring_back_a_dead_neighbour():
    simulation = Simulation(network("a b"), keys=Keys([OLD]))
    recorded = []
    simulation.on_send = lambda host, data, path: host.id == "a" and recorded.append(data)
    exact(simulation)
    simulation.apply(FailNode("a"))
    for restart in (False, True):
        if restart:
            simulation.apply(FailNode("b"))
            simulation.apply(RestoreNode("b"))
        for _ in range(10):
            for data in recorded:
                node = deliver(simulation, "a", "b", data)
            simulation.run(1)
        assert not node.neighbours


def test_rotation_drops_nothing():
    simulation = settled(keys=Keys([OLD]))
    for step in ([OLD, NEW], [NEW, OLD], [NEW]):
        for node in simulation.nodes().values():
            node.keys = Keys(step)
            simulation.run(2)
    assert simulation.counters()["bad_mac"] == simulation.counters()["probes_sent"] == 0


def test_a_missing_key_is_explained_at_both_ends():
    simulation = settled("a b", keys=Keys([OLD]))
    simulation.hosts["b"].node.keys = None
    simulation.run(15)
    a, b = (status(node, simulation.now) for node in simulation.nodes().values())
    assert a["degree"] == b["degree"] == 0
    assert "no key of ours signed" in a["warnings"][0]
    assert "this node has no --key-file" in b["warnings"][0]


def test_key_files(tmp_path):
    path = tmp_path / "mesh.key"
    write_new_key(str(path))
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o600
    content = path.read_text()
    with pytest.raises(NodeError, match="File exists"):
        write_new_key(str(path))
    key = content.split()[-1]
    path.write_text(f"{content}\r\n {NEW.hex().upper()}  # next\r\n", "utf-8-sig")
    keys = read_keys(str(path))
    assert Keys([bytes.fromhex(key)]).verify(keys.sign(b"x")) == b"x"
    assert keys.verify(Keys([NEW]).sign(b"x")) == b"x"
    for text, cause in [(key[1:], "line 1: a key is 64"), ("", "0 keys"), (content * 3, "3 keys")]:
        path.write_text(text)
        with pytest.raises(ConfigError, match=cause) as error:
            read_keys(str(path))
        assert key[1:20] not in str(error.value)
    with pytest.raises(ConfigError, match="never the key itself"):
        read_keys(key)
