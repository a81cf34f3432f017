"""Nodes, links and gateways that come and go while a lab runs, and a lab whose record is lost."""

import json
import shutil
from pathlib import Path

import pytest

import cluster
from cluster.errors import InputError
from cluster.lab.live import LiveLab
from cluster.model import store
from tests.lab.helpers import cli, namespaces, need_netns, processes, traces  # noqa: F401

STEPS = """scenario 1
fail 1 --silent
link 1 3 --cost 2.5
add "new one" 1 2 --cost 0.5
gateway 1
restore 1
verify
split 0
remove 0
unlink 2 3
verify
add 0 3
gateway 1 --off
"""


@pytest.mark.parametrize("backend", ["sim", "process"])
async def test_scenario_edits_the_network_also_around_a_frozen_node(backend, tmp_path):
    (tmp_path / "steps").write_text(STEPS)
    async with cluster.launch("ring:4", backend, hello=0.25) as net:
        boot = (await net.status(2))["boot"]
        assert len(await net.play(tmp_path / "steps")) == 3
        links = {n: row["cost"] for n, row in (await net.status(1))["neighbours"].items()}
        assert links == {"2": 1, "3": 2.5, "new one": 0.5}
        assert list((await net.status(0))["neighbours"]) == ["3"]
        await net.gateway(0)
        await net.verify()
        assert (await net.status(3))["gateway_load"] == 3
        assert (await net.status(2))["boot"] == boot


async def test_wrong_edits_are_refused_and_change_nothing():
    async with cluster.launch("line:2", "sim", mode="local") as net:
        before = net.topology
        for edit, why in [
            (net.link(0, 1), "linked already"),
            (net.link(0, 0), "two nodes"),
            (net.link(0, 7), "no node '7'"),
            (net.add(1), "already"),
            (net.add("a\nb"), "id"),
            (net.add(2, 0, 0), "twice"),
            (net.add(2, 0, cost=0), "cost"),
            (net.gateway(0), "local mode"),
        ]:
            with pytest.raises(InputError, match=why):
                await edit
        assert net.topology == before
        await net.remove(0)
        with pytest.raises(InputError, match="last node"):
            await net.remove(1)


async def test_radio_link_gives_way_to_a_cable():
    rooftops = Path(__file__).parents[2] / "topologies/rooftops.edges"
    async with cluster.launch(rooftops, "sim", radio=True) as net:
        a, b = next(iter(net.topology.qualities))
        await net.unlink(a, b)
        await net.link(a, b, 3)
        await net.verify()
        assert (await net.status(a))["neighbours"][b]["cost"] == 3


def test_packets_follow_an_edited_lab_and_nothing_is_left(cli):  # noqa: F811
    need_netns()
    cli("up", "line:3", "--backend=netns", "--name=lab", "--hello=0.25")
    record = cli.record("lab")
    token, first = record["token"], processes(record["token"])
    cli("add", "new", "2")
    cli("link", "0", "new", "--cost=2")
    cli("remove", "1")
    cli("gateway", "new", "--verify")
    cli("ping", "0", "2", "-c1")
    cli("exec", "new", "ip", "address", "add", "203.0.113.1/32", "dev", "lo")
    cli("exec", "0", "ping", "-c1", "-W2", "203.0.113.1")
    now = processes(token)
    assert (now.keys(), now["0"], now["2"]) == ({"0", "2", "new"}, first["0"], first["2"])
    assert [path.name[-1] for path in namespaces(token)] == ["0", "2", "3"]

    cli("gateway", "new", "--off")
    split = "Split into 2 parts: 2 cannot reach the other 2 nodes."
    assert f"{split}\nVerified" in cli("unlink", "new", "2", "--verify").err
    assert cli("status").out.startswith(split)
    page = LiveLab(store.load("lab")).data()
    assert page["split"] and page["summary"].startswith(split)
    assert cli("ping", "0", "2", "-c1", status=None).returncode
    assert "default" not in cli("exec", "0", "ip", "route").out
    assert "to2" not in cli("exec", "new", "ip", "link").out

    shutil.rmtree(cli.state)
    assert [(lab["name"], lab["state"]) for lab in cli.json("ls")["labs"]] == [("lab", "up")]
    assert cli.json("status")["nodes"]["new"]["number"] == 3
    cli("down")
    assert (traces(record), cli.json("ls")["labs"]) == ([], [])


def test_lab_of_the_release_is_refused_and_a_lost_one_removed(cli, monkeypatch):  # noqa: F811
    cli("up", "line:2", "--name=lab", "--hello=0.25")
    record = cli.record("lab")
    del record["made"]["node_files"]
    (cli.state / "lab/record.json").write_text(json.dumps(record))
    assert "earlier release" in cli("unlink", "0", "1", status=2).err
    shutil.rmtree(cli.state)
    with monkeypatch.context() as patch:
        patch.setenv("MESHCLUSTER_STATE", "elsewhere")
        assert cli.json("ls")["labs"] == []
    cli("down")
    assert traces(record) == []
