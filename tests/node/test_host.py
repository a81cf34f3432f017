"""Real packets on hosts with several addresses, late tunnels and a queue that is stuck."""

import json
import shutil
import signal

import pytest

from tests.conftest import require
from tests.node.conftest import until

SMALL_BUFFER = """
import socket
from meshnode.__main__ import main
from meshnode.runtime import udp

prioritise = udp._prioritise
def with_a_buffer_that_fills_soon(each):
    prioritise(each)
    each.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
udp._prioritise = with_a_buffer_that_fills_soon
main()
"""


def router(hosts, host, number, flags):
    hosts.ip(host, f"addr add fd00::{number}/128 dev lo", f"addr add 10.9.0.{number}/32 dev lo")
    announce = f"--announce=fd00::{number}/128 --announce=10.9.0.{number}/32"
    hosts.start(host, f"--hello=0.2 --install-routes {announce} {flags}")


def pings(hosts, prefix, wait=0.2):
    """Whether the first router reaches the second."""
    return hosts.ping("a", "-I", f"{prefix}1", f"{prefix}2", wait=wait)


def counter(hosts, host, name):
    return hosts.status(host).get("counters", {}).get(name, 0)


async def hellos(hosts, host, count):
    goal = counter(hosts, host, "hellos_sent") + count
    await until(lambda: counter(hosts, host, "hellos_sent") >= goal, 10)


@pytest.mark.parametrize("by", ["interface", "peer"])
async def test_a_stuck_queue_leaves_other_links_alone(hosts, by):
    require(shutil.which("tc"), "needs tc")
    for net, other in enumerate("bc"):
        hosts.wire("a", f"to-{other}", other, "to-a")
        hosts.ip("a", f"addr add 10.0.{net}.1/24 dev to-{other}")
        hosts.ip(other, f"addr add 10.0.{net}.2/24 dev to-a")
    flags = {
        "interface": ("to-b to-c", "to-a", "to-a"),
        "peer": ("10.0.0.2:7436 10.0.1.2:7436", "10.0.0.1:7436", "10.0.1.1:7436"),
    }[by]
    for host, names in zip("abc", flags, strict=True):
        links = " ".join(f"--{by}={name}" for name in names.split())
        hosts.start(host, f"--hello=0.2 {links}", program=("-c", SMALL_BUFFER))
    await until(lambda: len(hosts.links("a")) == 2)

    hosts.run("a", "sh", "-c", "tc qdisc add dev to-c root tbf rate 8bit burst 200 limit 10mb")
    await until(lambda: counter(hosts, "a", "send_errors") and "a" not in hosts.links("c"), 15)
    await hellos(hosts, "b", 8)
    assert list(hosts.links("b")) == ["a"] and not counter(hosts, "b", "neighbours_lost")

    hosts.run("a", "sh", "-c", "tc qdisc del dev to-c root")
    await until(lambda: len(hosts.links("a")) == 2)


@pytest.mark.parametrize("kind", ["wired", "wireless"])
async def test_a_neighbour_with_two_link_local_addresses_changes_its_mac(hosts, kind):
    hosts.wire("a", "wire", "b", "wire")
    hosts.ip("b", "addr flush dev wire", "addr add fe80::b1/64 dev wire")
    for setting in ("base_reachable_time_ms=500", "delay_first_probe_time=1", "ucast_solicit=1"):
        name, value = setting.split("=")
        hosts.run("a", "sh", "-c", f"echo {value} >/proc/sys/net/ipv6/neigh/wire/{name}")
    router(hosts, "a", 1, f"--interface=wire,type={kind}")
    router(hosts, "b", 2, f"--interface=wire,type={kind}")
    await until(lambda: pings(hosts, "fd00::"))

    # b next solicits a from its other address, so nothing corrects a's entry for the first.
    [entry] = json.loads(hosts.run("b", "ip", "-j", "-6", "neigh", "show", "dev", "wire"))
    hosts.nodes["b"].send_signal(signal.SIGSTOP)
    hosts.ip(
        "b",
        "addr add fe80::b2/64 dev wire preferred_lft 0",
        "link set wire address 02:00:00:00:00:0b",
        f"neigh replace {entry['dst']} lladdr {entry['lladdr']} dev wire nud permanent",
    )
    hosts.nodes["b"].send_signal(signal.SIGCONT)
    assert not pings(hosts, "fd00::")
    await until(lambda: pings(hosts, "fd00::"), 15)


@pytest.mark.parametrize(
    ("a_lists", "b_lists", "listen"),
    [
        ("10.0.0.2 [fd01::2]", "10.0.0.1 [fd01::1]", "[::]"),
        ("10.0.0.12", "10.0.0.11", "[::]"),
        ("10.0.0.12", "10.0.0.11", "0.0.0.0"),
        ("[fd01::12]", "[fd01::11]", "[::]"),
        ("[fd01::2] [fd01::12]", "[fd01::11]", "[::]"),
        ("10.0.0.2 10.0.0.12", "10.0.0.1 10.0.0.11", "[::]"),
    ],
)
async def test_hosts_with_several_addresses(hosts, a_lists, b_lists, listen):
    hosts.wire("a", "wire", "b", "wire")
    for n, (host, listed) in enumerate({"a": a_lists, "b": b_lists}.items(), 1):
        first = (f"10.0.0.{n}/24", f"fd01::{n}/64")
        never_chosen = (f"10.0.0.1{n}/24", f"fd01::1{n}/64 preferred_lft 0")
        hosts.ip(host, *(f"addr add dev wire {each}" for each in first + never_chosen))
        peers = " ".join(f"--peer={each}:7436" for each in listed.split())
        router(hosts, host, n, f"--listen={listen}:7436 {peers}")
    await until(hosts.started)
    await until(lambda: pings(hosts, "10.9.0."), 10)
    if "[" in a_lists:
        await until(lambda: pings(hosts, "fd00::"), 10)
    await hellos(hosts, "a", 5)
    assert pings(hosts, "10.9.0.", wait=10)
    assert [counter(hosts, host, "neighbours_lost") for host in "ab"] == [0, 0]


async def test_a_link_local_peer_on_an_interface_that_comes_late_and_is_made_again(hosts):
    router(hosts, "a", 1, "--peer=[fe80::2%wg0]:7436")
    router(hosts, "b", 2, "--peer=[FE80:0::1%wg0]:7436")
    missing = "the interface of peer [fe80::2%wg0]:7436 is missing"
    await until(hosts.started)
    await until(lambda: missing in hosts.status("a")["warnings"])
    for _ in range(2):
        hosts.wire("a", "wg0", "b", "wg0")
        for n, host in enumerate("ab", 1):  # beside the address that the kernel made, and prefers
            hosts.ip(host, f"addr add fe80::{n}/64 dev wg0 preferred_lft 0")
        await until(lambda: pings(hosts, "fd00::") and pings(hosts, "10.9.0."), 10)
        assert hosts.routes("a")["fd00::2"] == ["wg0"]
        assert missing not in hosts.status("a")["warnings"]
        hosts.ip("a", "link del wg0")
