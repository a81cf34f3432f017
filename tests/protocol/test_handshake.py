from random import Random

from meshnode.cost import UNIT
from meshnode.protocol import Address, Node, Settings
from meshnode.protocol.session import wire

STEP = 0.005


def start(name, peer, now, seed):
    node = Node(Settings(name), now, Random(seed))
    node.add_peer(Address(peer, 0), UNIT, now)
    return node


def test_a_restarted_node_outruns_the_probes_for_its_former_self():
    """Its ACCEPT is lost until the neighbour starts to probe, and is then due at once."""
    nodes = {"a": start("a", "b", 0, 1), "b": start("b", "a", 0, 2)}
    counters, restarted, probes = nodes["a"].journal.counters, False, 0
    for step in range(round(20 / STEP)):
        now = step * STEP
        if now >= 10 and not restarted:
            nodes["b"], restarted, probes = start("b", "a", now, 3), True, counters["probes_sent"]
        for name, node in nodes.items():
            if node.deadline() <= now:
                node.tick(now)
            for data, to in node.datagrams():
                deaf = restarted and counters["probes_sent"] < probes + 3
                if not (deaf and wire.decode(data)[1] == wire.ACCEPT):
                    nodes[to.host].receive(data, Address(name, 0), now)
    assert nodes["a"].neighbours["b"].link.boot == nodes["b"].boot
    assert counters["probes_sent"] == probes + 3
    assert counters["neighbours_lost"] == 0
