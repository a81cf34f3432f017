"""Interfaces that come and go, bursts of changes, and the kernel's choice among routes."""

import json
import signal
import sys

import pytest

from tests.node.conftest import until

PLAIN_ASYNCIO = (
    "-c",
    "import runpy, sys; sys.modules['uvloop'] = None;"
    "runpy.run_module('meshnode', run_name='__main__')",
)


def costs(hosts, host):
    links = [k for n in hosts.status(host)["neighbours"].values() for k in n["links"]]
    return {link["interface"]: link["cost"] for link in links}


async def test_a_pattern_follows_interfaces(hosts):
    hosts.start("a", "--hello=0.2 --interface=mesh*,cost=2 --interface=mesh1,cost=5")
    hosts.start("b", "--hello=0.2 --interface=*")
    await until(lambda: "interface mesh* is missing" in hosts.status("a")["warnings"])
    for name in "mesh0", "mesh1", "mesh2", "other":
        hosts.wire("a", name, "b", name)
    await until(lambda: costs(hosts, "a") == {"mesh0": 2, "mesh1": 5, "mesh2": 2})
    hosts.tell("a", "cost", interface="mesh*", cost="3")
    hosts.tell("a", "cost", interface="mesh2", cost="4")
    assert costs(hosts, "a") == {"mesh0": 3, "mesh1": 5, "mesh2": 4}
    for old, new in ("other", "mesh3"), ("mesh0", "spare"):
        hosts.ip("a", f"link set {old} down", f"link set {old} name {new}", f"link set {new} up")
    await until(lambda: costs(hosts, "a") == {"mesh1": 5, "mesh2": 4, "mesh3": 3})
    hosts.tell("a", "impair", interface="mesh2", loss=1)
    await until(lambda: costs(hosts, "a").keys() == {"mesh1", "mesh3"})
    hosts.tell("a", "impair", interface="mesh*", loss=1)
    await until(lambda: costs(hosts, "a").keys() == {"mesh1"})
    hosts.ip("a", "link delete mesh1")
    await until(lambda: not costs(hosts, "a"))


CONFIGURE = """
import asyncio, sys
from meshnode.config import Config
from meshnode.runtime.daemon import Daemon
from meshnode.values import interface

async def main():
    config = Config("a", interface=(interface("mesh0"),), hello=0.2, control=sys.argv[1])
    async with Daemon(config) as daemon, asyncio.timeout(30):
        links = daemon.driver.node.sensing.links

        async def become(settings, **costs):
            daemon.interfaces.configure(tuple(map(interface, settings.split())))
            while costs != {
                k["interface"]: k["cost"]
                for n in daemon.status()["neighbours"].values() for k in n["links"]
            }:
                await asyncio.sleep(0.01)

        await become("mesh0", mesh0=1)
        (first,) = links.values()
        await become("mesh*,cost=2", mesh0=2, mesh1=2)
        await become("mesh0,cost=3", mesh0=3)
        assert list(links.values()) == [first]
        await become("")

asyncio.run(main())
"""


def test_new_settings_keep_the_links_that_are_still_wanted(hosts):
    for name in "mesh0", "mesh1":
        hosts.wire("a", name, "b", name)
    hosts.start("b", "--hello=0.2 --interface=mesh*")
    hosts.run("a", sys.executable, "-c", CONFIGURE, str(hosts.folder / "a"))


async def test_an_interface_on_which_nobody_is_found(hosts):
    def warned():
        return any("--peer '[fe80::1%wg0]:7436'" in w for w in hosts.status("a")["warnings"])

    hosts.wire("a", "wg0", "b", "wg0")
    for host in "ab":
        hosts.run(
            host,
            "nft",
            "add table ip6 t; add chain ip6 t c { type filter hook input priority 0; };"
            "add rule ip6 t c ip6 daddr ff00::/8 udp dport 7436 drop",
        )
        hosts.start(host, "--hello=0.05 --interface=wg0")
    await until(warned)
    for host in "ab":
        hosts.run(host, "nft", "flush ruleset")
    await until(lambda: hosts.links("a") and not warned())


@pytest.mark.parametrize("program", [("-m", "meshnode"), PLAIN_ASYNCIO], ids=["uvloop", "asyncio"])
async def test_interfaces_are_followed_after_a_burst_of_changes(hosts, program):
    hosts.wire("a", "mesh0", "b", "mesh0")
    hosts.start("a", "--interface=mesh* --follow-kernel", program)
    hosts.start("b", "--interface=mesh* --follow-kernel --announce=10.9.0.0/24")
    await until(lambda: hosts.links("a") == {"b": ["mesh0"]})
    hosts.nodes["a"].send_signal(signal.SIGSTOP)
    hosts.ip("a", *(f"addr {verb} 10.1.0.1/32 dev lo" for verb in ["add", "del"] * 1000))
    hosts.wire("a", "mesh1", "b", "mesh1")
    hosts.nodes["a"].send_signal(signal.SIGCONT)
    sockets = hosts.run("a", "cat", "/proc/net/netlink").splitlines()[1:]
    assert any(int(line.split()[8]) for line in sockets), "no socket overflowed"
    await until(lambda: hosts.links("a") == {"b": ["mesh0", "mesh1"]})
    hosts.wire("a", "mesh2", "b", "mesh2")
    hosts.ip("a", "route add 10.9.0.0/24 dev mesh2")
    await until(lambda: hosts.links("a") == {"b": ["mesh0", "mesh1", "mesh2"]})
    await until(lambda: hosts.status("a")["following"]["next_hops"] == {"b": ["b"]})


@pytest.mark.parametrize("family", ["ipv4", "ipv6"])
async def test_the_follower_agrees_with_ip_route_get(hosts, family):
    """The destination d is a neighbour too, but a's kernel routes to it over b or c."""
    four = family == "ipv4"
    to, length = ("10.9.0.1", 24) if four else ("fd09::1", 64)
    wider = "10.9.0.0/16" if four else "fd09::/32"
    via = {}
    for number, host in enumerate("bcd", 1):
        net = f"10.0.{number}." if four else f"fd00:{number}::"
        hosts.wire("a", f"to-{host}", host, "to-a")
        hosts.ip("a", f"addr add {net}1/{length} dev to-{host}")
        hosts.ip(host, f"addr add {net}2/{length} dev to-a")
        via[host] = f"via {net}2 dev to-{host}"
    for host in "abcd":
        hosts.start(host, "--follow-kernel --interface=to-*" + f" --announce={to}" * (host == "d"))

    def followed():
        return hosts.status("a").get("following", {}).get("next_hops", {}).get("d")

    async def expect(hops, *changes):
        hosts.ip("a", *changes)
        await until(lambda: followed() == list(hops), 15)
        (route,) = json.loads(hosts.run("a", "ip", "-j", "route", "get", to))
        assert route["dev"][-1] in hops

    def sysctl(name, value):
        hosts.run("a", "sh", "-c", f"echo {value} >/proc/sys/net/{name}")

    await until(hosts.started)
    await expect("d", f"route add {wider} {via['d']}")
    await expect("b", f"nexthop add id 1 {via['b']}", f"route add {to} nhid 1")
    await expect("d", "nexthop del id 1")
    sysctl("ipv4/nexthop_compat_mode", 0)
    await expect("b", f"nexthop add id 1 {via['b']}", f"route add {to} nhid 1")
    await expect("c", f"nexthop replace id 1 {via['c']}")
    group = f"nexthop add id 2 {via['b']}", "nexthop add id 3 group 1/2"
    await expect("bc", *group, f"route replace {to} nhid 3")
    await expect("b", "nexthop del id 1")
    await expect("d", "nexthop del id 2")
    if four:
        await expect("b", f"route add {to} {via['b']}", f"route append {to} {via['c']}")
        await expect("d", f"route prepend {to} {via['d']}")
        await expect("b", f"route del {to} {via['d']}", f"route add {to} tos 0x10 {via['d']}")
    else:
        await expect("c", f"route add {to} dev to-c", f"route append {to} dev to-d")
        await expect("b", f"route append {to} dev to-b pref high")
    hosts.ip("b", "link set to-a down")
    await until(lambda: followed() == [])  # the kernel still sends to b, which is no neighbour now
    assert "to-b" in hosts.run("a", "ip", "route", "get", to)
    sysctl(f"{family}/conf/all/ignore_routes_with_linkdown", 1)
    await expect("c")
