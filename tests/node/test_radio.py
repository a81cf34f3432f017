"""Wireless links between namespaces, judged by real packets. nftables makes the losses."""

import asyncio
import json
import re
import shutil
import time

import pytest

from meshnode.keyfile import write_new_key
from meshnode.protocol import BEACON_GROUP
from tests.conftest import require
from tests.node.conftest import until


@pytest.fixture
def hosts(hosts):
    require(shutil.which("nft") and shutil.which("ping"), "needs nftables and ping")
    return hosts


def measured(hosts, *pairs):
    return all(hosts.link(*pair).get("on_probation") is False for pair in pairs)


@pytest.fixture
async def triangle(hosts, hello):
    """a, b and c, with a and b sending to each other directly."""
    for a, b in ("ab", "ac", "bc"):
        hosts.wire(a, f"to-{b}", b, f"to-{a}")
    for host in "abc":
        hosts.ip(host, f"addr add fd00::{host}/128 dev lo")
        radios = " ".join(f"--interface=to-{n},type=wireless" for n in "abc" if n != host)
        flags = f"--hello={hello} --timers=uniform --announce=fd00::{host} --install-routes"
        hosts.start(host, f"{flags} {radios}")
    await until(lambda: measured(hosts, "ab", "ba", "ac", "ca", "bc", "cb"), pause=0.1)
    await until(lambda: ways(hosts) == (["to-b"], ["to-a"]), pause=0.1)
    return hosts


def ways(hosts):
    return hosts.routes("a").get("fd00::b"), hosts.routes("b").get("fd00::a")


def drop(hosts, percent):
    """Drop this share of all frames between a and b, in each direction."""
    for here, there in "ab", "ba":
        rule = f"numgen random mod 100 < {percent} drop" if percent < 100 else "drop"
        hook = f'type filter hook ingress device "to-{there}" priority 0'
        table = f"table netdev air {{ chain {there} {{ {hook}; {rule}; }}; }}"
        hosts.run(here, "nft", f"flush ruleset; {table}" if percent else "flush ruleset")


def pin_neighbours(hosts):
    """Under `drop`, the kernel's own neighbour discovery often fails for seconds on end."""
    for here, there in "ab", "ba":
        [device] = json.loads(hosts.run(there, "ip", "-j", "addr", "show", f"to-{here}"))
        ip, mac = device["addr_info"][0]["local"], device["address"]
        hosts.ip(here, f"neigh replace {ip} lladdr {mac} dev to-{there} nud permanent")


async def share_of_pings_lost(hosts, seconds):
    count = round(seconds / 0.02)
    command = f"ping -q -c{count} -i0.02 -W1 -I fd00::a fd00::b || true"
    report = await asyncio.to_thread(hosts.run, "a", "sh", "-c", command)
    return 1 - int(re.search(r"(\d+) received", report)[1]) / count


@pytest.mark.parametrize("hello", [0.25])
async def test_traffic_leaves_a_link_that_drops_half_unless_it_is_the_only_way(triangle, hello):
    drop(triangle, 50)
    await asyncio.sleep(25 * hello)  # the time allowed: 25 s at the default hello
    assert await share_of_pings_lost(triangle, 2) <= 0.02
    assert ways(triangle) == (["to-c"], ["to-c"])
    assert triangle.link("a", "b")["cost"] > 2

    pin_neighbours(triangle)
    triangle.nodes["c"].terminate()
    await until(lambda: ways(triangle) == (["to-b"], ["to-a"]), pause=0.1)
    assert await share_of_pings_lost(triangle, 4) < 0.9  # 0.75, there and back


@pytest.mark.parametrize("hello", [1])  # quicker hellos would make the silence easier to notice
async def test_traffic_stays_off_a_link_that_is_silent_for_two_seconds_in_four(triangle):
    async def flap(times):
        for percent in (100, 0) * times:
            await asyncio.gather(asyncio.to_thread(drop, triangle, percent), asyncio.sleep(2))

    await flap(4)
    lost, _ = await asyncio.gather(share_of_pings_lost(triangle, 4), flap(1))
    assert lost <= 0.02
    assert ways(triangle) == (["to-c"], ["to-c"])


async def test_one_signed_hello_serves_all_neighbours_on_a_channel(hosts, tmp_path):
    write_new_key(str(tmp_path / "key"))
    hosts.share("abcd", "wifi")
    for host in "abcd":
        flags = f"--hello=0.2 --timers=uniform --key-file={tmp_path / 'key'}"
        hosts.start(host, f"{flags} --interface=wifi,type=wireless")
    await until(lambda: measured(hosts, "ab", "ac", "ad", "ba", "ca", "da"), pause=0.1)
    await until(lambda: hosts.status("a")["unchanged_for"] > 1, pause=0.1)
    rules = f"ip6 daddr {BEACON_GROUP} counter; ip6 daddr fe80::/10 udp dport 7436 counter"
    began = time.monotonic()
    hook = "type filter hook output priority 0"
    hosts.run("a", "nft", f"table ip6 sent {{ chain out {{ {hook}; {rules}; }}; }}")

    def sent():
        listed = json.loads(hosts.run("a", "nft", "-j", "list", "ruleset"))["nftables"]
        return [e["rule"]["expr"][-1]["counter"]["packets"] for e in listed if "rule" in e]

    await until(lambda: sent()[0] >= 10, pause=0.2)
    multicast, unicast = sent()
    assert multicast <= (time.monotonic() - began) / 0.2 * 1.25 + 1
    assert unicast < multicast  # a hello for each neighbour would make it three times as many
    for host in "bcd":
        link = hosts.link(host, "a")
        assert (link["measured_by"], link["quality_in"], link["cost"]) == ("multicast", 1, 1)
        assert hosts.status(host)["warnings"] == []


async def test_a_new_cost_keeps_the_type_and_impair_acts_as_a_radio(hosts):
    hosts.wire("a", "wifi", "b", "wifi")
    for host in "ab":
        hosts.start(host, "--hello=0.05 --timers=uniform --interface=wifi,type=wireless")
    await until(lambda: measured(hosts, "ab", "ba"), pause=0.1)
    hosts.tell("a", "cost", interface="wifi", cost=3)
    link = hosts.link("a", "b")
    assert (link["type"], link["configured_cost"]) == ("wireless", 3)
    hosts.tell("a", "impair", interface="wifi", quality=0.6)
    await until(lambda: hosts.link("a", "b").get("quality_out", 1) < 0.8, pause=0.1)
    await until(lambda: 3.5 < hosts.link("a", "b").get("cost", 0) < 12, pause=0.1)
    assert hosts.link("a", "b")["quality_in"] > 0.9
