"""How a link gets its type, and how `impair` drops."""

import socket
import struct
from contextlib import closing
from random import Random

import pytest

from meshnode.protocol import BEACON_GROUP, Address
from meshnode.runtime.impairment import Impairment
from meshnode.runtime.kernel import wireless
from meshnode.runtime.kernel.netlink import U32, Netlink, attribute
from tests.node.conftest import until

WITH_RADIOS = """
import runpy, meshnode.runtime.kernel.wireless as wireless, socket
wireless.wifi_indexes = lambda _: {socket.if_nametoindex(name) for name in ("wlan0", "wlan1")}
runpy.run_module("meshnode", run_name="__main__")
"""


class WifiKernel:
    """Answers as a kernel with nl80211 as family 33, one interface, and a device without any."""

    def dump(self, family, request):
        answers = {
            (16, 3): [attribute(2, b"nl80211\0") + attribute(1, struct.pack("=H", 33))],
            (33, 5): [
                attribute(3, U32.pack(7)) + attribute(1, U32.pack(0)),
                attribute(1, bytes(4)),
            ],
        }
        return [bytes(4) + body for body in answers[family, request[0]]]


def test_the_kernel_is_asked_which_interfaces_are_wireless():
    assert wireless.wifi_indexes(WifiKernel()) == {7}
    with closing(Netlink(protocol=wireless.NETLINK_GENERIC)) as netlink:
        assert wireless.families(netlink)["nlctrl"] == 16
    assert not wireless.is_wireless("lo", socket.if_nametoindex("lo"))
    assert not wireless.is_wireless("gone", 2**31 - 1)


async def test_a_given_type_wins_over_the_kernels_and_outlasts_a_new_cost(hosts):
    for name in ("wlan0", "wlan1", "eth0", "eth1"):
        hosts.wire("a", name, "b", name)
    for host, here, there in ("a", 1, 2), ("b", 2, 1):
        hosts.ip(host, f"addr add 10.0.0.{here}/24 dev eth1")
        flags = "--interface=wlan0 --interface=wlan1,type=wired --interface=eth0"
        hosts.start(host, f"{flags} --peer=10.0.0.{there}:7436,type=tunnel", ("-c", WITH_RADIOS))

    def links(field):
        found = hosts.status("a")["neighbours"].get("b", {"links": []})["links"]
        return {link["interface"]: link[field] for link in found}

    types = {"wlan0": "wireless", "wlan1": "wired", "eth0": "wired", None: "tunnel"}
    await until(lambda: links("type") == types)
    for name in ("wlan0", "wlan1", "eth0"):
        hosts.tell("a", "cost", interface=name, cost=5)
    hosts.tell("a", "cost", peer="10.0.0.2:7436", cost=5)
    assert links("configured_cost") == dict.fromkeys(types, 5)
    assert links("type") == types


@pytest.mark.parametrize(
    ("name", "host", "arrives"),
    [
        ("radio", BEACON_GROUP, 0.4),
        ("radio", "fe80::1", 1 - 0.6**4),
        ("both", "192.0.2.1", 0.5 * (1 - 0.6**4)),
        ("cable", BEACON_GROUP, 1),
    ],
)
def test_a_radio_retries_only_unicast(name, host, arrives):
    impairment = Impairment(0, Random(1))
    impairment.qualities = {"radio": 0.4, "both": 0.4}
    impairment.losses = {"both": 0.5}
    dropped = sum(impairment.drops(name, Address(host, 7436)) for _ in range(10_000))
    assert 1 - dropped / 10_000 == pytest.approx(arrives, abs=0.015)
