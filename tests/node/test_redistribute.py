"""Gateways and border routers, judged by real packets."""

import os
import shutil
import subprocess

import pytest

from meshnode.config import load_config
from meshnode.errors import ConfigError
from meshnode.prefixes import parse_prefix
from tests.conftest import require
from tests.node.conftest import until
from tests.release.conftest import released  # noqa: F401  a fixture

ROUTER = "--hello=0.2 --interface=mesh* --install-routes --accept-default"


def announced(hosts, host, seen_by=None):
    return set(hosts.status(seen_by or host)["network"].get(host, {}).get("prefixes", ["?"]))


def warns(hosts, host, text):
    return any(text in warning for warning in hosts.status(host)["warnings"])


async def test_traffic_moves_when_a_gateway_loses_its_uplink(hosts):
    """Each provider answers at 192.0.2.1, and has a way back only through its own gateway."""
    hosts.ip("a", "addr add 10.0.0.1/32 dev lo")
    for number, gateway in enumerate("gh", 1):
        provider = f"isp-{gateway}"
        hosts.wire("a", f"mesh-{gateway}", gateway, "mesh0")
        hosts.wire(gateway, "wan", provider, "line")
        hosts.ip(provider, "addr add 192.0.2.1/32 dev lo", f"addr add 10.{number}.0.1/24 dev line")
        hosts.ip(provider, f"route add 10.0.0.1 via 10.{number}.0.2")
        hosts.ip(gateway, f"addr add 10.{number}.0.2/24 dev wan")
        hosts.ip(gateway, f"route add default via 10.{number}.0.1")
        hosts.start(gateway, f"{ROUTER} --redistribute=0.0.0.0/0")
    hosts.start("a", f"{ROUTER} --interface=mesh-h,cost=5 --announce=10.0.0.1")

    async def leaves_by(gateway):
        await until(lambda: hosts.routes("a").get("default") == [f"mesh-{gateway}"])
        await until(lambda: hosts.ping("a", "192.0.2.1"))

    default = "route replace default via 10.1.0.1"
    await leaves_by("g")
    for host, fault, repair in (
        ("g", "route del default", [default]),
        ("g", "link set wan down", ["link set wan up", default]),
        ("g", "addr flush dev wan", ["addr add 10.1.0.2/24 dev wan", default]),
        ("g", "route replace unreachable default", [default]),
        ("g", "route replace blackhole default", [default]),
        ("isp-g", "link set line down", ["link set line up", "route add 10.0.0.1 via 10.1.0.2"]),
    ):
        hosts.ip(host, fault)
        await leaves_by("h")
        assert announced(hosts, "g") == set(), fault  # not even the mesh's route through h
        assert warns(hosts, "g", "not announcing 0.0.0.0/0")
        hosts.ip(host, *repair)
        await leaves_by("g")
        assert not warns(hosts, "g", "not announcing")


IN_A_THREAD = (
    "-c",
    "import runpy, meshnode.runtime.kernel.redistributor as r; r.SLOW = 0;"
    "runpy.run_module('meshnode', run_name='__main__')",
)


@pytest.mark.parametrize("program", [("-m", "meshnode"), IN_A_THREAD], ids=["at once", "thread"])
async def test_which_routes_are_announced(hosts, program):
    hosts.wire("g", "mesh0", "a", "mesh0")
    hosts.wire("g", "lan", "x", "lan")
    hosts.ip("a", "addr flush dev mesh0", "addr add fe80::a/64 dev mesh0")
    hosts.ip(
        "g",
        *(f"route add {p} dev lan" for p in ("fd01::/48", "fd01:0:1::/65", "fd02::/48")),
        "route add fd01:0:2::/48 dev lan table 7",
        "route add fd01:0:3::/48 dev lan table 8",
        "route add fd01:0:4::/48 via fe80::a dev mesh0",
        "route add fd01:0:5::/48 dev lan metric 20",
        "route add prohibit fd01:0:5::/48 metric 10",
        "nexthop add id 1 dev lan",
        "route add 10.1.0.0/16 nhid 1",
        "route add 10.1.1.0/24 dev lan",
    )
    rules = "--redistribute=fd01::/32,le=64 --redistribute=10.1.0.0/16"
    hosts.start("g", f"{ROUTER} --route-table=7 --announce=fd09::/64 {rules}", program)
    hosts.start("a", f"{ROUTER} --announce=fd01:0:6::/48")
    lasting = {"fd09::/64", "fd01::/48", "fd01:0:2::/48"}
    await until(lambda: "fd01:0:6::" in hosts.run("g", "ip", "-6", "route", "show", "table", "all"))
    await until(lambda: announced(hosts, "g", "a") == {*lasting, "10.1.0.0/16"})
    assert warns(hosts, "g", "fd01:0:4::/48: the route's gateway is a neighbour")
    hosts.ip("g", "nexthop del id 1")
    await until(lambda: announced(hosts, "g", "a") == lasting)


async def test_a_border_router_carries_prefixes_from_babeld(hosts):
    require(shutil.which("babeld"), "needs babeld")
    hosts.wire("a", "mesh0", "border", "mesh0")
    hosts.wire("border", "babel0", "far", "babel0")
    hosts.ip("a", "addr add fd00::1/128 dev lo")
    hosts.ip("far", "addr add fd01::1/128 dev lo")
    for host, rules in (
        ("border", ["redistribute ip fd00::/32 proto 109 allow", "redistribute local deny"]),
        ("far", []),
    ):
        command = ["ip", "netns", "exec", hosts.space(host), "babeld", "-c", os.devnull, "-h0.2"]
        command += ["-I", "", "-S", hosts.folder / f"{host}.state"]
        command += [*(word for rule in rules for word in ("-C", rule)), "babel0"]
        hosts.nodes[f"babeld-{host}"] = subprocess.Popen(command)
    hosts.start("border", f"{ROUTER} --redistribute=fd01::/32,le=128")
    hosts.start("a", f"{ROUTER} --announce=fd00::1")
    await until(lambda: hosts.ping("a", "fd01::1"))
    assert announced(hosts, "border") == {"fd01::1/128"}
    hosts.nodes["babeld-far"].terminate()  # the border's babeld makes the route unreachable
    await until(lambda: hosts.routes("a") == {})


async def test_a_thousand_prefixes_and_a_released_neighbour(hosts, released):  # noqa: F811
    for host in "a", "old":
        hosts.wire("g", f"mesh-{host}", host, "mesh0")
    hosts.ip("a", "addr add 10.0.0.1/32 dev lo")
    hosts.ip("old", "addr add 10.0.0.2/32 dev lo")
    hosts.wire("g", "wan", "isp", "line")
    hosts.ip("isp", "addr add 10.19.230.1/32 dev lo", "addr add 192.0.2.1/32 dev lo")
    hosts.ip("isp", "addr add fe80::1/64 dev line")
    hosts.ip("isp", "route add 10.0.0.0/24 via inet6 fe80::2 dev line")
    prefixes = ["0.0.0.0/0", *(f"10.{16 + n // 256}.{n % 256}.0/24" for n in range(999))]
    uplink = "via inet6 fe80::1 dev wan"
    hosts.ip("g", "addr add fe80::2/64 dev wan", *(f"route add {p} {uplink}" for p in prefixes))
    hosts.start("g", f"{ROUTER} --redistribute=0.0.0.0/0,le=24")
    hosts.start("a", "--interface=mesh0 --install-routes --announce=10.0.0.1")
    flags = "--interface=mesh0 --install-routes --accept-default --announce=10.0.0.2"
    hosts.start("old", flags, cwd=released, env=os.environ | {"PYTHONPATH": str(released)})

    def routes(host):
        return {prefix for prefix in hosts.routes(host) if not prefix.startswith("10.0.0.")}

    await until(lambda: routes("a") == set(prefixes[1:]) and hosts.ping("a", "10.19.230.1"))
    await until(lambda: len(routes("old")) == 32 and hosts.ping("old", "192.0.2.1"))
    assert "default" in routes("old")
    hosts.ip("g", f"route add 10.15.0.0/24 {uplink}")
    await until(lambda: warns(hosts, "g", "10.15.0.0/24: a node can announce 1000 prefixes"))
    assert announced(hosts, "g") == set(prefixes)
    hosts.ip("g", f"route del {prefixes[500]}")
    await until(lambda: routes("a") == {*prefixes[1:], "10.15.0.0/24"} - {prefixes[500]})
    assert not warns(hosts, "g", "not announcing")


def test_the_setting_as_flag_variable_and_key(tmp_path):
    rules = ["::/0", "10.0.0.0/8,le=24"]
    (file := tmp_path / "node.toml").write_text(f"redistribute = {rules}")
    for config in (
        load_config({"id": "a", "redistribute": rules}, None, {}),
        load_config({"id": "a"}, None, {"MESHNODE_REDISTRIBUTE": " ".join(rules)}),
        load_config({"id": "a"}, str(file), {}),
    ):
        assert config.redistribute == ((parse_prefix("::/0"), 0), (parse_prefix("10.0.0.0/8"), 24))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"redistribute": ["10.0.0.0/8,le=7"]}, "not a length from 8 to 32"),
        ({"redistribute": ["fd00::/8,le=129"]}, "not a length from 8 to 128"),
        ({"redistribute": ["10.0.0.0/8,ge=9"]}, "there is le=LENGTH"),
        ({"redistribute": ["fe80::/64"]}, "cannot be routed"),
        ({"redistribute": ["::/0"], "mode": "local"}, "needs full mode"),
        ({"announce": [f"fd00::{n}" for n in range(1001)]}, "1001 are more than the limit of 1000"),
    ],
)
def test_refusals(flags, cause):
    with pytest.raises(ConfigError, match=cause):
        load_config({"id": "a", **flags}, None, {})
