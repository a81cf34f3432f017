"""Labs as a user meets them, with real nodes."""

# ruff: noqa: F811 (the fixture is imported)

import json
import os
import secrets
import subprocess
from pathlib import Path

import networkx as nx
import psutil

from cluster.backends.wiring import Wiring
from cluster.topology import load_topology
from tests.cluster.conftest import alive, wait_until
from tests.lab.helpers import cli, namespaces, need_netns, processes, traces  # noqa: F401

FAST = "--hello=0.2"


def own_status(cli, node):
    return json.loads(cli("exec", node, "meshnode", "status", "--json").out)


def test_process_lab_through_every_operation(cli):
    assert cli("up", "kite.edges", FAST, "--node-flag=--log-level=debug").out == "kite\n"
    record = cli.record("kite")
    first = processes(record["token"])
    assert "--log-level=debug" in first["hub"].cmdline()

    cli("cost", "hub", "a", "0.5", "--one-way")
    cli("loss", "c", "tail", "0.1")
    cli("fail", "hub", "b")
    cli("fail", "tail", "--freeze")
    wait_until(lambda: first["tail"].status() == psutil.STATUS_STOPPED)
    cli("cost", "tail", "c", "7")  # a frozen node hears of it when it is restored
    cli("fail", "hub")  # last, since only a change that moves values takes time to converge
    assert not alive(first["hub"])
    verified = cli.json("verify")
    assert (verified["links"], sorted(verified["nodes"])) == (2, ["a", "b", "c"])
    assert verified["since_change"] > 0
    shown = cli("status").out
    for text in "killed", "frozen", "b <-> hub is down", "hub -> a costs 0.5", "has loss 0.1":
        assert text in shown

    cli("fail", "hub", "c", "--silent")
    cli("restore", "hub")
    assert "5 nodes, 4 links" in cli("restore", "tail", "--verify").err
    assert processes(record["token"])["tail"] == first["tail"]
    neighbours = own_status(cli, "hub")["neighbours"]
    assert {node: link["cost"] for node, link in neighbours.items()} == {"a": 0.5}

    first["a"].kill()  # a crash, which the lab was not told of
    assert "node a: died" in cli("verify", status=1).err
    assert "5 nodes, 6 links" in cli("restore", "--all", "--verify").err
    assert "hub" in cli("logs", "a").out
    cli("exec", "a", "--", "sh", "-c", "exit 7", status=7)
    assert "name another file" in cli("verify", "-o", "kite.edges", status=2).err
    assert "--backend netns" in cli("ping", "a", "b", status=2).err
    cli("down")
    assert traces(record) == list(cli.state.iterdir()) == []


def test_netns_lab_routes_around_its_most_central_node(cli):
    need_netns()
    cli("up", "kite.edges", "--backend=netns", FAST)
    record = cli.record("kite")
    wiring = Wiring(load_topology("kite.edges"), record["token"])

    def pings(a, b):
        for family in "-6", "-4":
            assert " 0% packet loss" in cli("ping", a, b, family, "-c1").out

    def crosses(a, b):
        """Whether a packet crosses the link itself, whatever the routes say."""
        everyone = f"ff02::1%{wiring.interface(b)}"
        command = [*wiring.enter(a), "ping", "-L", "-c1", "-W0.5", everyone]
        return subprocess.run(command, capture_output=True).returncode == 0

    values = cli.json("verify")["nodes"]
    pings("a", "tail")
    cut_points = set(nx.articulation_points(nx.Graph(wiring.topology.links())))
    central = max(values.keys() - cut_points, key=lambda node: values[node]["betweenness"])
    assert central == "hub"
    assert "4 nodes, 3 links" in cli("fail", central, "--verify").err
    pings("a", "tail")
    assert cli("ping", "a", central, "-c1", status=None).returncode != 0

    assert crosses("a", "b") and not crosses("hub", "a")
    cli("fail", "hub", "a", "--silent")
    cli("fail", "hub", "b")
    cli("cost", "hub", "c", "2", "--one-way")
    cli("loss", "c", "tail", "0.1")  # it drops pings too, so it is off the next ones' way
    assert "5 nodes, 4 links" in cli("restore", central, "--verify").err
    assert not crosses("hub", "a") and not crosses("a", "hub")
    links = json.loads(cli("exec", "hub", "ip", "-json", "link").out)
    carriers = {link["ifname"] for link in links if "LOWER_UP" in link["flags"]}
    assert carriers == {"lo", wiring.interface("a"), wiring.interface("c")}
    pings("hub", "a")

    cli("loss", "c", "tail", "0")
    assert "4 nodes" in cli("fail", "b", "--freeze", "--verify").err
    assert "5 nodes, 6 links" in cli("restore", "--all", "--verify").err
    pings("b", "tail")
    assert cli.json("status")["nodes"]["a"]["ipv4"] == "198.18.0.1"

    with cli.start("exec", "a", "sh", "-c", "echo; exec sleep 60") as guest:
        guest.stdout.readline()
        cli("down")
        assert guest.wait(10) == -9
    assert traces(record) == list(cli.state.iterdir()) == []


def test_two_labs_at_once_and_records_that_cannot_be_read(cli):
    Path("pair.edges").write_text("a b\n")
    starts = [cli.start("up", "pair.edges", FAST, "--loss=0.05") for _ in range(2)]
    assert sorted(start.communicate()[0] for start in starts) == ["pair\n", "pair-2\n"]
    assert [start.returncode for start in starts] == [0, 0]
    one, two = cli.record("pair"), cli.record("pair-2")
    assert "--loss=0.05" in processes(one["token"])["a"].cmdline()
    for name, text in ("torn", '{"format": 1, "top'), ("newer", '{"format": 3}'):
        (cli.state / name).mkdir()
        (cli.state / name / "record.json").write_text(text)

    listing = cli("ls", "--json")
    states = {lab["name"]: lab["state"] for lab in json.loads(listing.out)["labs"]}
    assert states == {"pair": "up", "pair-2": "up", "torn": "unreadable", "newer": "unreadable"}
    assert "torn/record.json is damaged" in listing.err and "has format 3" in listing.err
    assert "several labs" in cli("down", status=2).err
    cli("down", "pair")
    assert traces(one) == []
    cli("verify", "--lab", "pair-2")
    cli("down", "pair-2")
    assert traces(two) == []
    for name in "torn", "newer":
        (cli.state / name / "record.json").unlink()
        (cli.state / name).rmdir()


def test_a_start_that_fails_leaves_nothing(cli):
    failed = cli("up", "ring:3", "--node-flag=--hello=never", status=1)
    assert "did not start" in failed.err and "--hello" in failed.err
    assert list(cli.state.iterdir()) == []


def first_record(cli):
    return cli.record(wait_until(lambda: next(cli.state.glob("*/record.json"), None)).parent.name)


def kill_when(cli, arguments, reached):
    with cli.start(*arguments) as command:
        record = first_record(cli)
        wait_until(lambda: reached(record["token"]))
        command.kill()
    return record


def test_down_after_a_half_finished_start(cli, tmp_path, monkeypatch):
    stall = "import sys, time\nif '--id=3' in sys.orig_argv: time.sleep(120)\n"
    Path("sitecustomize.py").write_text(stall)  # so that the start cannot finish first
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    record = kill_when(cli, ["up", "ring:4"], processes)
    assert traces(record)
    assert "has not finished its start" in cli("verify", status=1).err
    cli("down")
    assert traces(record) == list(cli.state.iterdir()) == []


def test_down_after_a_run_killed_while_wiring_spares_other_namespaces(cli):
    need_netns()
    other = Wiring(load_topology("ring:3"), token := secrets.token_hex(4))
    try:
        other.build()
        record = kill_when(cli, ["run", "ring:12", "--backend=netns"], namespaces)
        wait_until(lambda: cli.json("ls")["labs"][0]["state"] == "abandoned")
        assert namespaces(record["token"])
        cli("down")
        assert traces(record) == list(cli.state.iterdir()) == []
        assert len(namespaces(token)) == 3
    finally:
        other.remove()


def test_run_on_netns_with_loss(cli):
    need_netns()
    with cli.start("run", "ring:3", "--backend=netns", "--loss=0.1", FAST, "--json") as run:
        record = first_record(cli)
        document = json.loads(run.communicate()[0])
    assert (document["converged"], document["links"]) == (True, 3)
    assert traces(record) == list(cli.state.iterdir()) == []
