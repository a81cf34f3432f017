"""Nodes in network namespaces: discovery on interfaces, and kernel routes."""

import asyncio
import subprocess
import sys

import pytest

from meshnode.prefixes import accepts, parse_prefix
from tests.node.conftest import until


async def test_shared_parallel_late_and_unplugged_interfaces(hosts):
    hosts.share("abc", "wifi")
    for host in "abc":
        hosts.start(host, "--hello=2 --interface=wifi,cost=3 --interface=cable")
    await until(lambda: hosts.links("a") == {"b": ["wifi"], "c": ["wifi"]})
    assert "interface cable is missing" in hosts.status("a")["warnings"]

    def distance():
        return hosts.status("a")["routes"].get("b", {}).get("distance")

    for _ in range(2):
        hosts.wire("a", "cable", "b", "cable")
        await until(lambda: hosts.links("a").get("b") == ["cable", "wifi"] and distance() == 1)
        assert hosts.status("a")["degree"] == 2
        hosts.ip("b", "link set cable down")
        await until(lambda: hosts.links("a").get("b") == ["wifi"] and distance() == 3)
        assert "interface cable has no carrier" in hosts.status("a")["warnings"]
        hosts.ip("b", "link set cable up")
        await until(lambda: distance() == 1)
        hosts.ip("a", "link delete cable")
        await until(lambda: distance() == 3)
    assert hosts.status("a")["counters"]["neighbours_lost"] == 0  # counts time-outs only


async def test_kernel_routes(hosts):
    for a, b in ("ab", "ac", "bd", "cd"):
        hosts.wire(a, f"to-{b}", b, f"to-{a}")
    hosts.ip("a", "addr add 10.0.0.1/32 dev lo", "addr add fd00::1/128 dev lo")
    hosts.ip("d", "addr add 10.0.0.4/32 dev lo", "addr add fd00::4/128 dev lo")
    hosts.ip("b", "addr add 10.7.0.2/29 dev to-a")
    hosts.ip("a", "route add 10.4.0.0/24 dev to-b proto static metric 7436")
    hosts.ip("a", "route add 10.9.9.0/24 dev to-b proto static")
    foreign = hosts.routes("a", "static")
    a_flags = "--interface=to-b --interface=to-c --announce=10.0.0.1 --announce=fd00::1"
    a_flags += " --install-routes --accept=10.0.0.0/8 --accept=fd00::/8"
    hosts.start("a", a_flags)
    hosts.start("b", "--interface=10.7.0.0/29 --interface=to-d --install-routes --accept-default")
    hosts.start("c", "--interface=to-a --interface=to-d --install-routes --announce=10.5.0.0/16")
    d_prefixes = "10.0.0.4 fd00::4 10.4.0.0/24 10.5.0.0/16 192.168.0.0/24 0.0.0.0/0"
    d_flags = "".join(f" --announce={prefix}" for prefix in d_prefixes.split())
    hosts.start("d", "--interface=to-b --interface=to-c --install-routes" + d_flags)

    both = ["to-b", "to-c"]
    full = {"10.0.0.4": both, "fd00::4": both, "10.5.0.0/16": ["to-c"]}
    await until(lambda: hosts.routes("a") == full and "fd00::1" in hosts.routes("d"))
    await until(lambda: "default" in hosts.routes("b") and "192.168.0.0/24" in hosts.routes("c"))
    assert "default" not in hosts.routes("c")
    await until(lambda: any("10.4.0.0/24: File exists" in w for w in hosts.status("a")["warnings"]))
    await until(lambda: hosts.ping("a", "10.0.0.4") and hosts.ping("a", "fd00::4"))

    hosts.ip("a", "link set to-c down")
    await until(lambda: hosts.routes("a") == {prefix: ["to-b"] for prefix in full})
    hosts.ip("a", "link set to-c up")
    await until(lambda: hosts.routes("a") == full)

    hosts.nodes["a"].kill()
    hosts.nodes["a"].wait()
    hosts.nodes["d"].terminate()
    assert await asyncio.to_thread(hosts.nodes["d"].wait) == 0
    assert hosts.routes("d") == {}
    assert hosts.routes("a") == full
    hosts.start("a", a_flags)
    await until(lambda: hosts.routes("a") == {"10.5.0.0/16": ["to-c"]})
    assert hosts.routes("a", "static") == foreign


async def test_routes_are_off_by_default_and_need_permission(hosts):
    hosts.wire("a", "wire", "b", "wire")
    hosts.start("a", "--interface=wire")
    hosts.start("b", "--interface=wire --announce=fd00::2")
    await until(
        lambda: hosts.status("a")["network"].get("b", {}).get("prefixes") == ["fd00::2/128"]
    )
    assert hosts.routes("a") == {}
    with pytest.raises(subprocess.CalledProcessError) as refusal:
        command = [sys.executable, "-m", "meshnode", "start", "--id=c", "--install-routes"]
        control = f"--control={hosts.folder / 'c'}"
        hosts.run("c", "setpriv", "--bounding-set=-net_admin", *command, control)
    assert "needs root or the capability CAP_NET_ADMIN" in refusal.value.stderr


@pytest.mark.parametrize(
    ("prefix", "plain", "limited", "with_default"),
    [
        ("10.1.0.0/16", True, True, True),
        ("10.0.0.0/7", True, False, False),
        ("fd00::/64", True, False, False),
        ("0.0.0.0/0", False, False, True),
        ("128.0.0.0/1", False, False, True),
        ("2000::/3", False, False, True),
        ("127.0.0.0/24", False, False, False),
        ("fe80::/64", False, False, False),
    ],
)
def test_which_prefixes_are_accepted(prefix, plain, limited, with_default):
    prefix, limit = parse_prefix(prefix), (parse_prefix("10.0.0.0/8"),)
    assert accepts(prefix, (), False) == plain
    assert accepts(prefix, limit, False) == limited
    assert accepts(prefix, limit, True) == with_default
