"""The data plane, judged by real packets."""

import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import cluster
from cluster.backends.kernels import _ask_ip, read_kernels
from cluster.lab.lab import Lab
from cluster.lab.packets.outage import affected_pairs
from cluster.lab.packets.prober import longest_gap
from cluster.model import store
from cluster.topology import load_topology
from tests.lab.helpers import cli, need_netns, traces  # noqa: F401

FORKS = "r s\ns a\ns b\na c\na <d>\nb <d>\nc t\n<d> t\n"
"""From r to t, flows split at s and again at a. With one hash for both, c gets none or half."""


def test_a_lab_is_judged_by_its_packets(cli):  # noqa: F811
    need_netns()
    Path("forks.edges").write_text(FORKS)
    cli("up", "forks.edges", "--backend=netns", "--hello=0.2", "--gateway=t")
    backend, record = Lab(store.load("forks")).backend, cli.record("forks")

    def at(node, script):
        command = backend.exec_command(node, ["sh", "-c", script])
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    assert cli("ping", "--all", "-4").out == "All 42 pairs of 7 nodes get through.\n"

    state = "cat /proc/sys/net/ipv?/fib_multipath_hash_*; ip -6 address show dev lo"
    before = at("t", state)
    found = cli.json("traffic", "--flows=1000", "--plot=load.svg")
    assert at("t", state) == before
    for metric in "load", "gateway_load":
        assert found[metric]["arrived"] == found[metric]["sent"]
        assert max(found[metric]["router_error"], found[metric]["link_error"]) < 0.05
    counted = {row["ends"][0]: row["counted"] for row in found["gateway_load"]["routers"]}
    right = {"r": 0, "s": 1, "a": 1, "b": 1, "c": 1, "<d>": 3, "t": 0}
    assert counted == pytest.approx(right, abs=0.1)
    assert len(ElementTree.parse("load.svg").findall(".//{*}circle")) == 2 * (7 + 8)

    blackhole = f"blackhole {backend.plan.ipv4('t')} metric 1"
    at("a", "echo 0 > /proc/sys/net/ipv6/conf/all/forwarding")
    at("c", f"ip route add {blackhole}")
    wrong = json.loads(cli("verify", "--json", status=1).out)["mismatches"]
    assert [(each["node"], each["field"]) for each in wrong] == [
        ("a", "kernel[net.ipv6.conf.all.forwarding]"),
        ("c", f"kernel[{backend.plan.ipv4('t')}/32].next_hops"),
    ]
    assert " cannot reach c" in cli("ping", "--all", "-c1", status=1).out
    for node, kernel in read_kernels(backend, ["a", "c"]).items():  # as on Docker without root
        switches = [name[4:].replace(".", "/") for name in kernel.switches]
        assert _ask_ip(backend, node, switches) == kernel
    at("a", "echo 1 > /proc/sys/net/ipv6/conf/all/forwarding")
    at("c", f"ip route delete {blackhole}")

    told = cli("fail", "a", "c", "--silent", "--verify").err
    assert float(told.partition("interrupted for up to ")[2].split()[0]) > 0

    # Only packets show a firewall.
    chain = "chain c { type filter hook forward priority 0; policy drop; }"
    at("t", f"nft 'table inet wall {{ {chain}; }}'")
    Path("ping.scenario").write_text("scenario 1\nping --all\n")
    assert "node c: cannot reach" in cli("play", "ping.scenario", status=1).err
    cli("down")
    assert not traces(record)


async def test_what_forwards_no_packets_is_refused_by_name():
    async with cluster.launch("ring:3", "sim") as net:
        for attempt in net.ping_all(), net.traffic(), net.outage(0):
            with pytest.raises(cluster.InputError, match="the sim backend has no"):
                await attempt


def test_an_outage_is_watched_on_the_pairs_that_must_move():
    before = load_topology("ring:5")
    before.add_link("0", "leaf", 1_000_000)
    after = before.copy()
    after.remove_node("0")
    assert affected_pairs(before, after) == ([("4", "1"), ("1", "4")], 8)


def test_a_gap_runs_from_the_first_lost_packet_to_the_next_that_arrives():
    times = [0.0, 1.0, 2.0, 3.5, 4.0]
    assert longest_gap(times, {0, 1, 2, 3, 4}) == 0
    assert longest_gap(times, {0, 3, 4}) == 2.5
