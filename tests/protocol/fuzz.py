"""Fuzz the decoder and the node's receive path with atheris (pip install atheris).

    python -m tests.protocol.fuzz decoder|node [CORPUS] -max_total_time=60

Add any input that it saves to corpus.txt, where test_fuzz.py replays it.
"""

import json
import sys
from contextlib import suppress
from random import Random

from meshnode.cost import UNIT
from meshnode.protocol import Address, Node, Settings
from meshnode.protocol.forwarding import Forwarding
from meshnode.protocol.limits import MAX_DATAGRAM
from meshnode.protocol.session import beacons, records, wire
from meshnode.protocol.session.link import FEATURES
from meshnode.protocol.settings import LINK_TYPES
from meshnode.protocol.status import status
from meshnode.protocol.summaries.summary import decode_summary

NAMES = ("me", "a", "b", "x", "y", "")
NUMBERS = (0, 1, 2, 3, UNIT, 4096, 2**53, 2**64 - 1)
AMOUNTS = (0.0, 5e-324, 0.5, 1.0, 2.0, 1e18, 1e30, 1e300)
INTERVALS = (1000, 1, 3_600_000)
PREFIXES = (bytes(5), bytes(17), bytes([10, 0, 0, 0, 8]), bytes([10, 0, 0, 1, 32]))
CHOICES = {
    "n": NAMES,
    "e": ("",),
    "f": AMOUNTS,
    "a": ("0a000001", "fe80" + "0" * 28),
    "b": (False, True),
    "t": LINK_TYPES,
    "p": ((), PREFIXES[:1], PREFIXES[2:], PREFIXES * 8),
}
LAYOUTS = {
    records.ROUTE: "nccf",
    records.FLOW: "nff",
    records.NO_ROUTE: "n",
    records.REQUEST: "nc",
    records.SUMMARY: "nccs",
    records.NO_SUMMARY: "n",
    records.MEMBER: "nd",
    records.VOTE: "ecnnkK",
    records.CRITICAL: "ncc",
    records.NOT_CRITICAL: "n",
    records.CRITICAL_REQUEST: "nc",
    records.FOLLOWED: "nfcn",
    records.NOT_FOLLOWED: "n",
    records.ADDRESS: "ab",
    records.LINK: "ectdc",
    records.PREFIXES: "ncp",
    records.UPLINK: "ecf",
    records.LOST: "ncc",
    records.ANSWER: "nccfc",
}
"""The fields of each record type, as letters of `Script.field`."""


def decode_all(data):
    wire.records_of(wire.decode(data), lambda record: decode_summary(record[4]))


def decoder(data):
    with suppress(wire.Malformed):
        decode_all(data)
    with suppress(wire.Malformed):
        decode_summary(data)


class Script:
    """Reads the fuzzer's bytes as choices, so that most of what it makes passes validation."""

    def __init__(self, data):
        self.data, self.place = data, 0

    def take(self, count):
        self.place += count
        return self.data[self.place - count : self.place]

    def pick(self, options):
        return options[sum(self.take(1)) % len(options)]

    def field(self, letter):
        if letter in "dK" and self.pick((False, True)):
            return None
        if letter in "kK":
            return tuple(map(self.field, "cnn"))
        if letter == "s":
            values = tuple(map(self.field, "cffffccnfff"))
            scores = self.pick((None, values, values[:-1]))
            return wire.pack((self.field("p"), self.field("f"), scores, self.pick((None, "x"))))
        return self.pick(CHOICES.get(letter, NUMBERS))

    def record(self):
        kind = self.pick(list(LAYOUTS))
        return (kind, *map(self.field, LAYOUTS[kind]))

    def beacon(self, link):
        name = self.pick((beacons.name_of(link.tag_in), bytes(3)))
        reports = self.pick((b"", name + self.take(2).ljust(2)))
        channel, number = self.pick(NUMBERS[:3]), self.field("c")
        return wire.encode(wire.BEACON, channel, number, self.pick(INTERVALS), reports)


def node(data):
    """Three neighbours, two of them with one id, say whatever the script says."""
    script, now, number = Script(data), 0.0, 0
    me = Node(Settings("me", script.pick(("full", "full", "local")), follow=True), now, Random(1))
    addresses = [Address("peer", port, "radio" * (port < 2)) for port in range(3)]
    me.add_interface(Address("everyone", 0, "radio"), UNIT, now, "wireless")
    forwarding = Forwarding(me)

    def connect(address):
        me.add_peer(address, script.pick((UNIT, 1, 10**15)), now, script.field("t"))
        echo, name = me.sensing.endpoints[address].token, "aba"[address.port]
        boot, mode = script.pick((1, 2)), script.pick(("full", "full", "local"))
        me.receive(wire.encode(wire.OFFER, number, echo, name, boot, mode, "volume"), address, now)
        if (link := me.sensing.links.get(address)) and script.field("b"):  # it names a channel
            introduction = (records.LINK, "", script.pick((1, FEATURES)), "wireless", 1, 0)
            header = (link.tag_in, number or 1, 1000, 0, 0, 0)
            me.receive(wire.encode(wire.DATA, *header, introduction), address, now)

    if me.following:
        me.following.follow("x", {"a": 0.5, "b": 0.5})
    for address in addresses:
        connect(address)
    while script.place < len(data):
        number += 1
        address, action = script.pick(addresses), script.pick(range(14))
        link = me.sensing.links.get(address)
        if action == 0 or link is None:
            connect(address)
        elif action == 1:
            me.receive(script.take(script.pick(range(64))), address, now)
        elif action <= 4:
            now += script.pick((0.003, 0.06, 0.3, 1.0, 11.0, 29.0))
            me.tick(now)
            forwarding.update(now)
        elif action >= 12:
            me.receive(script.beacon(link), address, now)
        else:
            header = (link.tag_in, number, script.pick(INTERVALS), script.pick((0, 100)))
            if action == 5 and script.field("b"):
                datagram = wire.encode(wire.ALARM, *header, *map(script.field, "nnc"))
            elif action == 5:
                datagram = wire.encode(script.pick((wire.HELLO, wire.GOODBYE)), *header)
            else:
                ack = script.pick((0, 1, 5, 2**53)), script.pick((0, 2**32 - 1))
                packed = [wire.pack(script.record())]
                if action == 6:  # repeated, so that it is worth deflating
                    packed = wire.deflated(packed * (1 + wire.WORTH_DEFLATING // len(packed[0])))
                datagram = wire.encode_data((*header, *ack), packed)
            me.receive(datagram, address, now)
        for sent, _ in me.datagrams():  # whatever it was told, all that it says is valid
            assert len(sent) <= MAX_DATAGRAM
            decode_all(sent)
    json.dumps(status(me, now), allow_nan=False)


TARGETS = {"decoder": decoder, "node": node}

if __name__ == "__main__":
    import atheris

    for loaded in [name for name in sys.modules if name.startswith("meshnode")]:
        del sys.modules[loaded]
    with atheris.instrument_imports(include=["meshnode"]):
        from tests.protocol import fuzz
    atheris.Setup([sys.argv[0], *sys.argv[2:]], fuzz.TARGETS[sys.argv[1]])
    atheris.Fuzz()
