"""Control datagrams go ahead of the traffic on a full link."""

import json
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from meshnode.protocol import Address
from meshnode.runtime.udp import Udp
from meshnode.values import HostPort
from tests.conftest import require
from tests.node.conftest import until

UNMARKED = """
import runpy, meshnode.runtime.udp as udp
udp.CS6 = udp.PRIORITY = 0
runpy.run_module("meshnode", run_name="__main__")
"""

TRAFFIC = """
import socket, time
udp, start, sent = socket.socket(type=socket.SOCK_DGRAM), time.monotonic(), 0
udp.setsockopt(socket.SOL_SOCKET, 32, 1 << 23)  # SO_SNDBUFFORCE: the queue fills, not the socket
while (elapsed := time.monotonic() - start) < 30:
    while sent < elapsed * 15e6 / 8:
        sent += udp.sendto(bytes(1400), ("10.0.0.2", 9))
    time.sleep(0.001)
"""
"""15 Mbit/s, for at most 30 s."""


@pytest.mark.parametrize(
    ("listen", "to"), [("127.0.0.1", "127.0.0.1"), ("::1", "::1"), ("::", "127.0.0.1")]
)
def test_datagrams_arrive_as_network_control(listen, to):
    six = ":" in to
    with (
        socket.socket(socket.AF_INET6 if six else socket.AF_INET, socket.SOCK_DGRAM) as receiver,
        closing(Udp(HostPort(listen, 0))) as udp,
    ):
        if six:
            receiver.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVTCLASS, 1)
        else:
            receiver.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        receiver.bind((to, 0))
        receiver.settimeout(10)
        udp.send(b"hello", Address(to, receiver.getsockname()[1]))
        [(_, _, traffic_class)] = receiver.recvmsg(16, 64)[1]
        assert int.from_bytes(traffic_class, sys.byteorder) >> 2 == 48
        assert udp.socket.getsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY) == 6


async def test_a_full_link_keeps_its_neighbour_only_by_priority(hosts):
    """Two links of 10 Mbit/s side by side: a to b as the node is, and x to y without priority."""
    require(shutil.which("tc"), "needs tc")
    for pair, program in ("ab", ("-m", "meshnode")), ("xy", ("-c", UNMARKED)):
        hosts.wire(pair[0], "wire", pair[1], "wire")
        for number, host in enumerate(pair, 1):
            hosts.ip(host, f"addr add 10.0.0.{number}/24 dev wire", "link set wire txqueuelen 1000")
            hosts.start(host, "--interface=wire --timers=uniform", program)
        for queue in "root handle 1: tbf rate 10mbit burst 16k limit 2m", "parent 1:1 pfifo_fast":
            hosts.run(pair[0], "tc", "qdisc", "add", "dev", "wire", *queue.split())

    def idle(host):
        return hosts.links(host) and hosts.status(host)["unchanged_for"] > 2

    def overflow(host):
        queues = hosts.run(host, "tc", "-j", "-s", "qdisc", "show", "dev", "wire")
        return json.loads(queues)[0]["drops"]

    def lost(pair):
        return sum(hosts.status(host)["counters"]["neighbours_lost"] for host in pair)

    await until(lambda: all(map(idle, "abxy")), pause=0.2)
    with ExitStack() as stack:
        for host in "ax":
            command = ["ip", "netns", "exec", hosts.space(host), sys.executable, "-c", TRAFFIC]
            stack.callback(stack.enter_context(subprocess.Popen(command)).kill)
        await until(lambda: lost("xy") and overflow("a") > 1300, pause=0.2)  # full for 3 s
        assert lost("ab") == 0
        assert hosts.link("b", "a")["loss"] == 0
