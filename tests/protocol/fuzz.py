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
from meshnode.protocol.limits import MAX_DATAGRAM
from meshnode.protocol.session import wire
from meshnode.protocol.status import status
from meshnode.protocol.summaries.summary import decode_summary

NAMES = ("me", "a", "b", "x", "y", "")
NUMBERS = (0, 1, 2, 3, UNIT, 4096, 2**53, 2**64 - 1)
AMOUNTS = (0.0, 5e-324, 0.5, 1.0, 2.0, 1e18, 1e30, 1e300)
LAYOUTS = ("nccf", "nff", "n", "nc", "nccs", "n", "nd", "ecnnkK", "ncc", "n", "nc", "nfcn", "n")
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
            scores = self.pick((None, tuple(map(self.field, "cffffccnff"))))
            return wire.pack(((), self.field("f"), scores, self.pick((None, "x"))))
        return self.pick({"n": NAMES, "e": ("",), "f": AMOUNTS}.get(letter, NUMBERS))

    def record(self):
        kind = self.pick(range(len(LAYOUTS)))
        return (kind, *map(self.field, LAYOUTS[kind]))


def node(data):
    """Three neighbours, two of them with one id, say whatever the script says."""
    script, now, number = Script(data), 0.0, 0
    me = Node(Settings("me", script.pick(("full", "full", "local")), follow=True), now, Random(1))
    addresses = [Address("peer", port) for port in range(3)]

    def connect(address):
        me.add_peer(address, script.pick((UNIT, 1, 10**15)), now)
        echo, name = me.sensing.endpoints[address].token, "aba"[address.port]
        boot, mode = script.pick((1, 2)), script.pick(("full", "full", "local"))
        me.receive(wire.encode(wire.OFFER, number, echo, name, boot, mode, "volume"), address, now)

    if me.following:
        me.following.follow("x", {"a": 0.5, "b": 0.5})
    for address in addresses:
        connect(address)
    while script.place < len(data):
        number += 1
        address, action = script.pick(addresses), script.pick(range(12))
        link = me.sensing.links.get(address)
        if action == 0 or link is None:
            connect(address)
        elif action == 1:
            me.receive(script.take(script.pick(range(64))), address, now)
        elif action <= 4:
            now += script.pick((0.003, 0.06, 0.3, 1.0, 11.0, 29.0))
            me.tick(now)
        else:
            header = (link.tag_in, number, script.pick((1000, 1, 3_600_000)), script.pick((0, 100)))
            if action == 5:
                datagram = wire.encode(script.pick((wire.HELLO, wire.GOODBYE)), *header)
            else:
                ack = script.pick((0, 1, 5, 2**53)), script.pick((0, 2**32 - 1))
                datagram = wire.encode(wire.DATA, *header, *ack, script.record())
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
