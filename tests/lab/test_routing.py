"""Labs in which another daemon routes."""

# ruff: noqa: F811 (the fixture is imported)

import shutil

import pytest

import cluster
from cluster.backends import orphans
from cluster.backends.following import differences
from tests.cluster.conftest import wait_until
from tests.conftest import require
from tests.lab.helpers import cli, need_netns  # noqa: F401
from tests.reference.helpers import network


def test_a_lab_with_babeld(cli):
    need_netns()
    require(shutil.which("babeld"), "needs babeld")
    cli("up", "ring:3", "--backend=netns", "--routing=babeld", "--hello=0.2")
    record = cli.record("ring-3")
    directory = f"{record['made']['sockets_in']}/meshcluster-{record['token']}/"
    routes = cli("exec", "0", "ip", "-6", "route").out
    assert routes.count("proto babel") == 2 and "proto 109" not in routes
    cli("ping", "--all")
    # Any routes that deliver are verified, and babeld may go the long way round at first.
    wait_until(lambda: cli.json("verify", "--sort=routed_load")["nodes"]["0"]["routed_load"] == 0)
    assert "only IPv6" in cli("ping", "0", "2", "-4", status=2).err

    orphans.end(orphans.find_by_argument("babeld", f"{directory}1.conf"))
    assert "node 1: died: babeld does not run" in cli("verify", status=1).err
    cli("restore", "1", "--verify")
    assert len(orphans.find_by_argument("babeld", directory)) == 3
    cli("fail", "2")
    assert len(orphans.find_by_argument("babeld", directory)) == 2
    assert "proto babel" not in cli("exec", "2", "ip", "-6", "route").out
    cli("down")
    assert orphans.find_by_argument("babeld", directory) == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": "docker", "routing": "babeld"}, "the docker backend cannot run babeld"),
        ({"backend": "netns", "routing": "olsr"}, "choose from: meshnode, babeld"),
        ({"backend": "netns", "routing": "bird-ospf", "mode": "local"}, "needs full mode"),
    ],
)
async def test_refusals(options, cause):
    with pytest.raises(cluster.InputError, match=cause):
        async with cluster.launch("ring:3", **options):
            pass


def test_what_is_wrong_with_another_daemons_routes_is_named():
    def wrong(load_of_b=1.0, **changed):
        tables = {"a": {"b": ["b"], "c": ["b"]}, "b": {"a": ["a"], "c": ["c"]}}
        tables |= {"c": {"a": ["b"], "b": ["b"]}} | changed
        loads = {"a": 0.0, "b": load_of_b, "c": 0.0}
        status = {"network": {node: {"routed_load": load} for node, load in loads.items()}}
        found = differences(network("a b, b c"), tables, dict.fromkeys(tables, status))
        return str(next(found, ""))

    assert wrong() == ""
    assert wrong(2.0) == "node a: network[b].routed_load is 2.0, expected 1.0"
    assert wrong(a={"b": ["b"]}) == "node a: kernel route to c is missing"
    assert "a working link" in wrong(a={"b": ["b"], "c": ["c"]})
    assert "in a loop" in wrong(b={"a": ["a"], "c": ["a"]})
