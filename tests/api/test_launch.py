"""`cluster.launch` and the lab commands, as a user's tests call them."""

import json
import os
import warnings

import networkx as nx
import pytest

import cluster
from cluster.model.faults import SetCost
from cluster.topology import load_topology
from tests.lab.helpers import need_netns


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))


async def through_the_commands(net):
    """`net` is a ring of four."""

    async def distances():
        assert await net.verify()
        return {node: route["distance"] for node, route in (await net.status(0))["routes"].items()}

    assert (await net.status("3"))["id"] == "3"
    await net.cost(0, 1, 2.5)
    await net.fail(2)
    assert await distances() == {"1": 2.5, "3": 1}
    with pytest.raises(cluster.ClusterError, match="'2' is killed"):
        await net.status(2)
    await net.restore()
    await net.fail(0, 3)
    assert await distances() == {"1": 2.5, "2": 3.5, "3": 4.5}
    log = (await net.logs(0)).splitlines()
    assert len(log) > 1 and await net.logs(0, lines=0) == ""
    assert len((await net.logs(0, lines=1)).splitlines()) == 1


async def test_the_simulator(launch_mesh):
    net = await launch_mesh("ring:4", "sim", auth=True)
    await through_the_commands(net)
    with pytest.raises(cluster.InputError, match="sim backend has no ping"):
        await net.ping(0, 1)
    with pytest.raises(cluster.InputError, match="sim backend has no exec"):
        await net.exec(0, "true")


async def test_processes(launch_mesh):
    net = await launch_mesh("ring:4", auth=True)
    await through_the_commands(net)
    shown = json.loads((await net.exec(1, "meshnode", "status", "--json")).stdout)
    assert shown["id"] == "1" and shown.keys() == (await net.status(1)).keys()
    assert (await net.exec(1, "sh", "-c", "exit 3")).returncode == 3
    with pytest.raises(cluster.ClusterError, match="did not end"):
        await net.exec(1, "sleep", "60", timeout=0.1)
    with pytest.raises(cluster.InputError, match="process backend have no addresses to ping"):
        await net.ping(0, 1)


async def pings_follow_the_links(net):
    """`net` is a path of three."""
    await net.verify()
    assert await net.ping(0, 2) and await net.ping(0, 2, ipv4=True)
    if os.geteuid() == 0:
        assert await net.ping_all()
        busiest = (await net.traffic(flows=200))["load"].routers[0]
        assert busiest == (("1",), 1, 1)
    await net.fail(1, 2)
    await net.verify()
    assert not await net.ping(0, 2, count=1)
    assert await net.logs(1)


async def test_namespaces(tmp_path):
    need_netns()
    async with cluster.launch(nx.path_graph(3), "netns") as net:
        await pings_follow_the_links(net)
        assert len(list((tmp_path / "state").iterdir())) == 1
    assert not list((tmp_path / "state").iterdir())


async def test_every_kind_of_source(launch_mesh, tmp_path):
    file = tmp_path / "tie.edges"
    file.write_text("a b 0.1\nb c 0.2\na c 0.3\n")
    graph = nx.read_weighted_edgelist(file)
    for source in file, str(file), load_topology(str(file)), graph:
        verdict = await (await launch_mesh(source, "sim")).verify()
        assert verdict.statuses["b"]["betweenness"] == 0.5
    net = await launch_mesh(graph, "sim", cost="hops", mode="local", score="size")
    status = (await net.verify()).statuses["b"]
    assert (status["betweenness"], status["dance"]) == (None, 3)


async def test_faults_in_one_direction_and_their_repair(launch_mesh):
    net = await launch_mesh("ring:4", "sim")
    await net.cost(0, 1, 2, one_way=True)
    await net.loss(1, 2, 0.2)
    await net.fail(2, 3, one_way=True)
    await net.fail(0, silent=True)
    assert (await net.verify()).statuses["3"]["degree"] == 0
    await net.restore(3, 2)
    await net.restore(0)
    await net.verify()
    assert (await net.status(0))["routes"]["1"]["distance"] == 2
    assert (await net.status(1))["routes"]["0"]["distance"] == 1
    assert (await net.status(3))["degree"] == 2


async def test_play(launch_mesh, tmp_path):
    file = tmp_path / "cut.scenario"
    file.write_text("scenario 1\nfail 0 1 --silent\nverify\nrestore --all\n")
    net = await launch_mesh("ring:4", "sim", hello=10)
    await net.verify()
    assert [point.line for point in await net.play(file)] == [3, None]
    with pytest.raises(cluster.NotExact, match=r"cut\.scenario, line 3: not exact") as failure:
        await net.play(file, timeout=0.1)
    assert not failure.value.verdict
    assert str(failure.value.verdict.mismatches[0]) in str(failure.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"topology": "missing.edges"}, "missing.edges"),
        ({"topology": [("a", "b")]}, "not a list"),
        ({"topology": cluster.Topology()}, "no nodes"),
        ({"backend": "cloud"}, "no backend 'cloud'"),
        ({"hello": 0}, "hello"),
        ({"mode": "half"}, "mode"),
        ({"loss": 1}, "loss 1"),
        ({"timeout": float("nan")}, "timeout"),
        ({"image": "mine"}, "needs the docker backend"),
        ({"medium": cluster.Medium()}, "needs the sim backend"),
        ({"node_flags": "--traffic 2"}, "list of words"),
    ],
)
async def test_a_wrong_argument(launch_mesh, arguments, message):
    with pytest.raises(cluster.InputError, match=message):
        await launch_mesh(**{"topology": "ring:3"} | arguments)


async def test_a_wrong_command_changes_nothing():
    async with cluster.launch("ring:4", "sim") as net:
        for command, message in [
            (net.fail("9"), "no node '9'"),
            (net.fail(0, 2), "no link"),
            (net.cost(0, 1, 0), "greater than 0"),
            (net.loss(0, 1, 2), "fraction"),
            (net.sleep(-1), "seconds"),
        ]:
            with pytest.raises(cluster.InputError, match=message):
                await command
        assert net.topology == load_topology("ring:4")
    with pytest.raises(cluster.ClusterError, match="gone"):
        await net.verify()


def test_set_cost_keeps_its_millionths_and_warns():
    with pytest.warns(UserWarning, match=r"0\.000005.*SetCost\.of") as caught:
        assert SetCost("0", "1", 5).cost == 5
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert SetCost.of("0", "1", 5) == SetCost("0", "1", 5_000_000)
        assert SetCost.of("0", "1", 0.000005).cost == 5


def test_every_public_name_loads():
    assert all(getattr(cluster, name).__name__ == name for name in cluster.__all__)
    assert not hasattr(cluster, "lunch")
