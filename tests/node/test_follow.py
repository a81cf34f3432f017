"""Beside real babeld and BIRD, and beside routes made by hand."""

import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import cluster
from benchmarks.race.score import Score
from meshnode.client import ask
from meshnode.errors import ConfigError
from meshnode.runtime.babeld import read_babeld_config
from tests.conftest import require
from tests.node.beside import Beside
from tests.node.conftest import until
from tests.reference.helpers import network


@pytest.fixture
def daemons():
    present = os.geteuid() == 0 and all(map(shutil.which, ("ip", "babeld", "bird")))
    require(present, "needs root, iproute2, babeld and bird2")


@pytest.mark.timeout(450)
@pytest.mark.parametrize("daemon", ["babeld", "bird-ospf"])
async def test_routed_load_is_that_of_the_kernel_tables(daemons, daemon, tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path))
    async with cluster.launch("grid:2x3", "netns", routing=daemon, timeout=200) as net:
        statuses = (await net.verify()).statuses
        multipath = any(
            len(h) > 1 for s in statuses.values() for h in s["following"]["next_hops"].values()
        )
        assert multipath == (daemon == "bird-ospf")
        if daemon == "bird-ospf":  # which takes a new cost at once
            await net.cost("0", "1", 5)
            assert (await net.verify()).statuses["0"]["following"]["next_hops"]["1"] == ["3"]
        await net.fail("1")  # babeld can leave a route broken for a minute or more
        statuses = (await net.verify()).statuses
        assert [statuses[node]["routed_load"] for node in "03452"] == [0, 3, 4, 3, 0]
        assert not any(status["warnings"] for status in statuses.values())
        assert (await net.exec("0", "ip", "-6", "route", "show", "proto", "109")).stdout == ""


def babel_hello(lab, at, sender):
    """Return the interval in the next hello that the sender's babeld puts on the wire."""
    found = []

    def listen(_):
        with socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as tap:
            tap.bind((lab.wiring.interface(sender), 0x86DD))
            tap.settimeout(20)
            while not found:
                packet = tap.recv(2000)
                body = (
                    packet[52:] if packet[6] == 17 and packet[42:44] == (6696).to_bytes(2) else b""
                )
                while body:
                    if body[0] == 4:
                        found.append(struct.unpack("!H", body[6:8])[0] / 100)
                    body = body[2 + body[1] if body[0] else 1 :]

    lab.wiring.in_each([at], listen)
    return found[0]


async def test_babeld_is_tuned_and_put_back(daemons):
    def flags(stem):
        files = f"--babeld-socket={stem}.babeld", f"--babeld-config={stem}.conf"
        return "--hello=0.2", "--babeld-force", *files

    with Beside(network("a b, b c, c d 2, d a 2, a leaf 3")) as lab:
        lab.start(flags)
        await until(
            lambda: all(lab.status(n).get("babeld_hello_rate", 1) != 1 for n in ("leaf", "b")), 90
        )

        def interval(node):
            return round(1 / lab.status(node)["babeld_hello_rate"], 2)

        # A node that starts late makes the others tune a second time.
        await until(lambda: babel_hello(lab, "a", "leaf") == 2)
        await until(lambda: babel_hello(lab, "a", "b") == interval("b") < 1)
        await until(lab.agrees, 200, pause=0.25)

        def dump():
            with socket.socket(socket.AF_UNIX) as control:
                control.connect(f"{lab.stem('leaf')}.babeld")
                control.sendall(b"dump\nquit\n")
                return control.makefile().read()

        await until(lambda: "rxcost 288 " in dump())  # its other options are kept
        rate = lab.status("leaf")["babeld_hello_rate"]
        assert ask(f"{lab.stem('leaf')}.sock", {"command": "restart"}, 60)["afresh"] is None
        assert lab.status("leaf")["babeld_hello_rate"] == rate
        assert babel_hello(lab, "a", "leaf") == 2  # the new code keeps it, and still puts it back
        os.kill(lab.children["leaf"][1].pid, signal.SIGTERM)
        assert (await until(lab.children["leaf"][1].died)).startswith("exit status 0")
        assert babel_hello(lab, "a", "leaf") == 1
        await until(lambda: "rxcost 288 " in dump())


async def test_loops_gaps_and_strangers_in_another_table(hosts):
    for a, b in ("ab", "bc"):
        hosts.wire(a, f"to-{b}", b, f"to-{a}")
    for host, address, device in (
        ("a", "1.1", "b"),
        ("b", "1.2", "a"),
        ("b", "2.2", "c"),
        ("c", "2.3", "b"),
    ):
        hosts.ip(host, f"addr add 10.0.{address}/24 dev to-{device}")
    for number, (host, others) in enumerate({"a": "b", "b": "ac", "c": "b"}.items(), 1):
        flags = "".join(f" --interface=to-{other}" for other in others)
        hosts.start(host, f"--follow-kernel --route-table=7 --announce=10.9.{number}.0/24{flags}")

    def report(host):
        return hosts.status(host).get("following", {})

    await until(lambda: report("a").get("no_route") == ["b", "c"])
    hosts.ip("a", "route add default via 10.0.1.2 table 7")
    hosts.ip("b", "route add 10.9.3.0/24 via 10.0.1.1 table 7")
    hosts.ip("c", "route add 10.9.1.0/24 table 7 nexthop via 10.0.2.2 nexthop via 10.0.2.99")
    await until(lambda: report("a")["loops"] == report("b").get("loops") == ["c"])
    await until(lambda: hosts.status("b")["routed_load"] == 0.25)
    await until(lambda: report("c").get("foreign_next_hops") == ["10.0.2.99%to-b"])
    await until(lambda: "the kernel's routes loop toward: c" in hosts.status("a")["warnings"])
    hosts.ip("b", "route replace 10.9.3.0/24 via 10.0.2.3 table 7")
    await until(lambda: hosts.status("b")["routed_load"] == 0.75 and not report("a")["loops"])


def test_babeld_s_configuration(tmp_path):
    path = tmp_path / "babeld.conf"
    path.write_text(
        'default hello-interval 2 # x\ninterface "eth0" key k\ninterface eth0 hello-interval 3\n'
    )
    config = read_babeld_config(str(path))
    assert config.options("eth0") == ["hello-interval", "2", "key", "k", "hello-interval", "3"]
    assert [config.interval(name, "hello-interval", 4) for name in ("eth0", "eth1")] == [3, 2]
    path.write_text("\ninterface eth0 hello-interval soon\n")
    with pytest.raises(ConfigError, match=r"babeld\.conf, line 2"):
        read_babeld_config(str(path))


def test_the_race_s_score():
    hops = {("a", "c"): "bx", ("b", "c"): "c", ("a", "b"): "b", ("c", "b"): "b"}
    hops |= {("b", "a"): "c", ("c", "a"): "b"}
    score = Score("abc", lambda node, to: hops.get((node, to), ""), 10.0)
    assert score.broken == 2.5  # half of a's traffic to c meets the failed x, and b and c loop
    score.take([(11.0, "b", "a", "a"), (13.0, "a", "c", "b"), (14.0, "x", "c", "")])
    assert (score.broken, score.repaired_at, score.pair_seconds(20)) == (0, 13, 2 * 1 + 0.5 * 3)


@pytest.mark.alone
def test_a_small_race(daemons):
    options = ["--failures=1", "--starts=2", "--idle=1", "--rest=1", "--only", "meshnode:central"]
    command = [sys.executable, "-m", "benchmarks.race", "ring:5", *options]
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False).stdout
    assert "2 pairs" in printed and "repaired in" in printed
    verdicts = [line for line in printed.splitlines() if line.startswith("live neighbours")]
    assert [line.split()[-1] for line in verdicts] == ["met"]


@pytest.mark.alone
def test_packets_are_lost_where_the_routes_say(daemons, tmp_path):
    options = ["--only=meshnode:none", "--failures=1", "--packets", "--idle=0.2", "--rest=1"]
    command = [sys.executable, "-m", "benchmarks.race", "ring:5", *options]
    subprocess.run([*command, f"--json={tmp_path}/race.json"], check=False)
    check = json.loads((tmp_path / "race.json").read_text())["results"]["meshnode"]["check"]
    assert check["pairs"] == 2
    assert check["by_packets"] == pytest.approx(check["pair_seconds"], rel=0.25, abs=0.2)


def test_a_race_that_is_told_to_end_leaves_nothing(daemons):
    options = ["--starts=1", "--rest=100", "--only", "babeld"]
    command = [sys.executable, "-m", "benchmarks.race", "ring:3", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as race:
        assert any("cold start" in line for line in race.stdout)
        children = psutil.Process(race.pid).children()
        identify = ["ip", "netns", "identify", str(children[0].pid)]
        namespace = Path("/run/netns", subprocess.check_output(identify, text=True).strip())
        assert namespace.is_file()
        race.terminate()
    assert race.returncode == 128 + signal.SIGTERM
    assert not namespace.exists()
    assert [child.is_running() for child in children] == [False] * 3
