"""The routes that nodes install, judged by real packets between namespaces."""

import asyncio
import json
import re
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import pytest

from tests.node.conftest import until

FLAGS = "--hello=0.2 --timers=uniform --install-routes --accept-default"
FAMILIES = {
    4: ("0.0.0.0/0", "10.0.0.{}", "10.9.0.0/16", "10.9.0.1"),
    6: ("::/0", "fd00::{}", "fd09::/32", "fd09::1"),
}

SEND = """
import socket, sys, time
target, count = sys.argv[1], int(sys.argv[2])
out = socket.socket(socket.AF_INET6 if ":" in target else socket.AF_INET, socket.SOCK_DGRAM)
for _ in range(count):
    try:
        out.sendto(b"x", (target, 9))
    except OSError:
        pass
    time.sleep(0.005)
"""

# A daemon that counts the netlink bytes that it reads, and in which a test can run statements.
PROBED = """
import socket, sys
from meshnode.__main__ import main
from meshnode.prefixes import parse_prefix
from meshnode.runtime import daemon
from meshnode.runtime.kernel.installer import Installer

def recv(self, *arguments, plain=socket.socket.recv):
    data = plain(self, *arguments)
    names["read"] += len(data) * (self.family == socket.AF_NETLINK)
    return data

def made(self, *arguments, plain=daemon.Daemon.__init__, **options):
    names["me"] = self
    plain(self, *arguments, **options)
    self.commands["run"] = lambda request: exec(request["code"], names) or {"read": names["read"]}

names = {"read": 0, "Installer": Installer, "parse_prefix": parse_prefix}
socket.socket.recv, daemon.Daemon.__init__ = recv, made
main()
"""


def line(hosts, names, **flags):
    """Start nodes in a row. The nth has 10.0.0.n and fd00::n."""
    for a, b in pairwise(names):
        hosts.wire(a, f"to-{b}", b, f"to-{a}")
    for place, host in enumerate(names):
        addresses = [family[1].format(place + 1) for family in FAMILIES.values()]
        hosts.ip(host, *(f"addr add {address} dev lo" for address in addresses))
        own = [f"--announce={address}" for address in addresses]
        text = " ".join(["--interface=to-*", *own, flags.get(host, FLAGS)])
        hosts.start(host, text, ("-c", PROBED), stderr=(hosts.folder / f"{host}.log").open("w"))


def counted(hosts, host, four, six):
    lines = [text.split() for text in hosts.run(host, "cat", "/proc/net/snmp").splitlines()]
    found = hosts.run(host, "grep", six, "/proc/net/snmp6").split()[1]
    return int(dict(zip(*lines[:2], strict=True))[four]) + int(found)


def forwarded(hosts, host):
    return counted(hosts, host, "ForwDatagrams", "Ip6OutForwDatagrams")


def expired(hosts):
    """The packets that ran out of hops, as each one does that loops."""
    return sum(counted(hosts, host, "InHdrErrors", "Ip6InHdrErrors") for host in hosts.nodes)


async def send(hosts, host, address, count):
    await asyncio.to_thread(hosts.run, host, sys.executable, "-c", SEND, address, str(count))


@contextmanager
def stream(hosts, host, address):
    """Send packets all the while, for at most 100 s."""
    command = ["ip", "netns", "exec", hosts.space(host), sys.executable, "-c", SEND]
    with subprocess.Popen([*command, address, "20000"]) as sender:
        try:
            yield
            assert sender.poll() is None
        finally:
            sender.kill()


def shown(hosts, host, *selector):
    return json.loads(hosts.run(host, "ip", "-j", "route", "show", *selector) or "[]")


def warned(hosts, host, text):
    return any(text in warning for warning in hosts.status(host)["warnings"])


@pytest.mark.parametrize("family", FAMILIES)
async def test_no_packet_loops_under_a_default_route(hosts, family):
    default, address, block, unused = FAMILIES[family]
    line(hosts, "gabc", g=f"{FLAGS} --announce={default}", c=f"{FLAGS} --announce={block}")
    target = address.format(4)
    await until(lambda: hosts.ping("g", target) and "default" in hosts.routes("c"))

    before = forwarded(hosts, "b")
    await send(hosts, "g", unused, 20)
    assert forwarded(hosts, "b") - before <= 2 * 20  # there, and an ICMP error back

    def held():
        return hosts.run("b", "ip", f"-{family}", "route", "show", target)

    before = forwarded(hosts, "a")
    with stream(hosts, "g", target):
        await until(lambda: forwarded(hosts, "a") > before + 10)
        hosts.ip("b", "link set to-c down")
        await until(lambda: held().startswith("unreachable"))
        looped = expired(hosts)  # the kernel deletes the route a moment before b can hold it
        await until(lambda: not held())
    assert expired(hosts) == looped
    hosts.ip("b", "link set to-c up")
    await until(lambda: hosts.ping("g", target))


async def test_a_gateway_keeps_its_uplink_and_the_next_takes_over(hosts):
    for gateway in "gh":
        hosts.wire(gateway, "uplink", f"net{gateway}", "down")
        hosts.ip(f"net{gateway}", "addr add 192.0.2.1/24 dev down", "addr add 198.51.100.1 dev lo")
        hosts.ip(f"net{gateway}", "route add default via 192.0.2.2")
        hosts.ip(gateway, "addr add 192.0.2.2/24 dev uplink")
        hosts.ip(gateway, "route add default via 192.0.2.1 metric 20100")
    halves = "--announce=0.0.0.0/1 --announce=128.0.0.0/1"
    line(
        hosts, "gah", g=f"{FLAGS} --announce=0.0.0.0/0", h=f"{FLAGS} --announce=0.0.0.0/0 {halves}"
    )
    await until(lambda: hosts.routes("a").get("default") == ["to-g", "to-h"])
    await until(lambda: hosts.ping("g", "10.0.0.3") and hosts.ping("a", "198.51.100.1"))
    assert "dev uplink" in hosts.run("g", "ip", "route", "get", "198.51.100.1")

    hosts.nodes["h"].terminate()
    await until(lambda: "h" not in hosts.status("a")["neighbours"])
    assert hosts.ping("a", "198.51.100.1", wait=10)


async def test_flushed_routes_come_back_with_an_announced_source(hosts):
    line(hosts, "abc")
    hosts.ip("a", "addr add 172.16.0.1/24 dev to-b", "addr add fd16::1/64 dev to-b nodad")

    def reached():
        return hosts.ping("a", "10.0.0.3") and hosts.ping("a", "fd00::3")

    await until(lambda: reached() and len(hosts.routes("a")) == 4)
    deleted = 0
    for family in "-4", "-6":  # a slow flush also deletes what has come back meanwhile
        rounds = hosts.run("a", "ip", "-s", family, "route", "flush", "proto", "109")
        deleted += sum(map(int, re.findall(r"deleting (\d+) entries", rounds)))
        await until(reached, timeout=10)  # the periodic audit would take 30 s
    await until(lambda: "put back" in (hosts.folder / "a.log").read_text())
    assert hosts.status("a")["counters"]["routes_restored"] == deleted >= 4

    hosts.ip("a", "addr del 10.0.0.1/32 dev lo")
    await until(lambda: ["prefsrc" in r for r in shown(hosts, "a", "10.0.0.3")] == [False], 10)
    hosts.ip("a", "addr add 10.0.0.1/32 dev lo")
    await until(reached, timeout=10)


@pytest.mark.parametrize("fault", ["down", "no carrier", "deleted"])
@pytest.mark.parametrize("first", ["installer.audit", "interfaces._refresh"])
async def test_a_dead_next_hop_leaves_its_route_whoever_notices_first(hosts, first, fault):
    """The kernel only marks it, and would use it again the moment that its interface is back."""
    hosts.wire("a", "to-c", "c", "to-a")
    hosts.wire("c", "to-d", "d", "to-c")
    for family in "ipv4", "ipv6":
        switch = f"/proc/sys/net/{family}/conf/all/ignore_routes_with_linkdown"
        hosts.run("a", "sh", "-c", f"echo 1 >{switch}")
    hosts.start("c", f"{FLAGS} --interface=to-*")
    line(hosts, "abd", a="--install-routes")

    def ways():
        return list(map(hosts.routes("a").get, ("10.0.0.3", "fd00::3")))

    await until(lambda: ways() == [["to-b", "to-c"]] * 2)
    unplug = {
        "down": "ip link set to-c down",
        # Asking for the link has the kernel act on its carrier at once.
        "no carrier": f"ip -n {hosts.space('c')} link set to-a down; ip link show to-c",
        "deleted": "ip link delete to-c",
    }[fault]
    hosts.tell("a", "run", code=f"import os; os.system({unplug!r}); me.{first}()")
    await until(lambda: ways() == [["to-b"]] * 2)


async def test_another_table_costs_nothing(hosts):
    line(hosts, "ab")
    await until(lambda: hosts.ping("a", "10.0.0.2") and hosts.ping("a", "fd00::2"))
    before = hosts.tell("a", "run", code="")["read"]
    hosts.ip("a", *(f"route add 11.{n >> 8}.{n & 255}.0/24 dev lo table 9" for n in range(10_000)))
    read = hosts.tell("a", "run", code="me.installer.audit()")["read"] - before
    assert 0 < read < 30_000  # the table is 600,000 bytes, as news or in a dump
    assert hosts.ping("a", "10.0.0.2", wait=10)


async def test_warnings_last_while_a_transit_node_drops_packets(hosts):
    line(hosts, "abc", b="--hello=0.2")
    await until(
        lambda: warned(hosts, "b", "installs no routes") and "10.0.0.3" in hosts.routes("a")
    )
    assert not hosts.ping("a", "10.0.0.3")
    assert not warned(hosts, "a", "installs no routes")
    hosts.nodes["c"].terminate()
    await until(lambda: not warned(hosts, "b", "installs no routes"))

    for value in 0, 1:
        hosts.run("a", "sh", "-c", f"echo {value} >/proc/sys/net/ipv4/ip_forward")
        assert warned(hosts, "a", "sysctl -w net.ipv4.ip_forward=1") == (value == 0)


async def test_new_filters_and_a_new_installer_leave_other_routes_alone(hosts):
    line(hosts, "abc", c=f"{FLAGS} --announce=0.0.0.0/0")
    await until(lambda: hosts.ping("a", "10.0.0.3") and len(hosts.routes("b")) == 5)

    def changes(code):
        before = hosts.status("b")["counters"]["kernel_changes"]
        hosts.tell("b", "run", code=code)
        return hosts.status("b")["counters"]["kernel_changes"] - before

    hand_over = "me.installer.close(keep=True); me.installer = Installer(me.driver, me.config)"
    assert changes(hand_over) == 0
    assert hosts.ping("a", "10.0.0.3", wait=10)
    # Two IPv6 routes go, and the default, and with it the unreachable route for 10.0.0.2.
    narrow = "accept=(parse_prefix('10.0.0.0/8'),), accept_default=False"
    assert changes(f"me.installer.configure(me.config._replace({narrow}))") == 4
    assert hosts.ping("a", "10.0.0.3", wait=10)
    assert not hosts.ping("a", "fd00::3")
    assert changes("me.installer.configure(me.config)") == 4
    await until(lambda: hosts.ping("a", "fd00::3"))

    hosts.ip("b", "rule add table 7", "addr add 10.8.0.1/24 dev to-a")
    hosts.ip("a", "addr add 10.8.0.2/24 dev to-b")
    changes("me.installer.configure(me.config._replace(route_table=7))")
    assert hosts.routes("b") == {}
    assert hosts.ping("a", "10.0.0.3", wait=10)
    changes("me.driver.node.set_prefixes([parse_prefix('10.8.0.0/24')], me.driver.now)")
    await until(lambda: hosts.ping("b", "10.8.0.2"))  # its own network is in the main table
