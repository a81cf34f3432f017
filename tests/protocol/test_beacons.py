"""Two nodes on one wireless channel, with a test in between that can keep and replay beacons."""

from random import Random

from meshnode.cost import UNIT
from meshnode.protocol import BEACON_GROUP, Address, Node, Settings
from meshnode.protocol.session.auth import Keys

GROUP = Address("ff12::1", 1, "radio")


class Pair:
    def __init__(self):
        self.now, self.nodes, self.beacons, self._rng = 0.0, {}, [], Random(1)
        self.start("a")
        self.start("b")
        self.run(20)

    def start(self, name):
        node = self.nodes[name] = Node(Settings(name), self.now, self._rng)
        node.keys = Keys([bytes(32)])
        node.add_interface(GROUP, UNIT, self.now, "wireless")

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.now += 0.01
            for name, node in self.nodes.items():
                node.tick(self.now)
                for data, to in node.datagrams():
                    if name == "b" and to.host == BEACON_GROUP:
                        self.beacons.append(data)
                    if other := self.nodes.get("b" if name == "a" else "a"):
                        other.receive(data, Address(name, 1, "radio"), self.now)

    def replay(self, beacons):
        for data in beacons:
            self.nodes["a"].receive(data, Address("b", 1, "radio"), self.now)


def test_replayed_beacons_keep_no_dead_neighbour_alive():
    pair = Pair()
    assert pair.nodes["a"].neighbours["b"].link.cost == UNIT
    del pair.nodes["b"]
    for _ in range(12):
        pair.replay(pair.beacons)
        pair.run(1)
    assert not pair.nodes["a"].neighbours
    assert pair.nodes["a"].journal.counters["stale"] >= len(pair.beacons)


def test_beacons_of_a_former_boot_do_not_count_though_their_numbers_are_higher():
    pair = Pair()
    pair.run(30)
    old = list(pair.beacons)
    pair.start("b")
    pair.run(15)
    link = pair.nodes["a"].neighbours["b"].link
    assert link.boot == pair.nodes["b"].boot
    pair.replay(old[-1:])
    pair.run(15)
    assert (link.cost, link.qualities) == (UNIT, (1.0, 1.0))


def test_a_change_of_type_opens_a_new_session_and_warns_of_the_difference():
    pair = Pair()
    a = pair.nodes["a"]
    a.add_interface(GROUP, UNIT, pair.now, "wired")
    pair.run(15)
    assert a.neighbours["b"].link.kind == "wired"
    for node in pair.nodes.values():
        (warning,) = node.sensing.warnings(pair.now).values()
        assert "give both ends the same type" in warning
