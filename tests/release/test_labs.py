"""A lab that the release started, in the hands of this code."""

import json
import os
from contextlib import closing
from http.client import HTTPConnection
from subprocess import PIPE
from urllib.parse import urlsplit

import pytest

from cluster.reference import BlockCache, reference
from cluster.topology import load_topology
from tests.cluster.conftest import wait_until
from tests.lab.helpers import cli, need_netns, processes, traces  # noqa: F401
from tests.release.compare import lost_fields
from tests.release.trees import NEW


def trees(record):
    """Where each running node's code comes from."""
    return {
        node: process.environ()["PYTHONPATH"].split(os.pathsep)[0]
        for node, process in processes(record["token"]).items()
    }


def watched(tree):
    """The data of `meshcluster watch` once all nodes have answered. It must also serve its page."""

    def get(path):
        with closing(HTTPConnection(address, timeout=30)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            assert reply.status == 200
            return reply.read()

    def exact():
        data = json.loads(get("/data"))
        return data["state"] == "exact" and data

    with tree.start("cluster", "watch", stdout=PIPE) as watch:
        try:
            address = urlsplit(watch.stdout.readline().strip()).netloc
            get("/")
            return wait_until(exact)
        finally:
            watch.kill()


@pytest.mark.parametrize("backend", ["process", "netns"])
def test_an_old_lab_is_verified_changed_and_taken_down(old, cli, backend):  # noqa: F811
    if backend == "netns":
        need_netns()
    flags = "--backend", backend, "--name", "kite", "--hello", 0.3, "--auth"
    old.run("cluster", "up", "kite.edges", *flags)
    old.run("cluster", "cost", "a", "b", 1.5, "--one-way")
    old.run("cluster", "fail", "b", "c", "--silent")
    record = cli.record("kite")
    assert list(trees(record).values()) == [str(old.path)] * 5

    now = cli.json("verify")
    assert now["converged"] and now["links"] == 5
    assert not list(
        lost_fields(record["conditions"], cli.record("kite")["conditions"], values=True)
    )

    cli("restore", "--all")
    cli("cost", "a", "hub", 4)
    cli("fail", "hub", "--verify")
    cli("restore", "hub", "--verify")
    assert trees(record) == dict.fromkeys(["a", "b", "c", "tail"], str(old.path)) | {
        "hub": str(NEW.path)
    }
    if backend == "netns":
        cli("ping", "hub", "tail", "-c", 1)
        cli("ping", "tail", "hub", "-c", 1, "-4")
    assert "listening" in cli("logs", "a").out
    cli("down")
    assert not traces(record) and cli.json("ls")["labs"] == []


def test_the_json_of_the_lab_commands_keeps_its_fields(old, cli):  # noqa: F811
    old.run("cluster", "up", "kite.edges", "--name", "kite", "--hello", 0.3)
    with open("check.scenario", "w") as file:
        file.write("scenario 1\ncost a b 2\nverify\n")
    for command in ["play", "check.scenario"], ["verify"], ["status"], ["ls"]:
        was = old.json("cluster", *command)
        assert not list(lost_fields(was, cli.json(*command))), command
    # Findings and errors come some time after the page does.
    assert not list(lost_fields(watched(old) | {"findings": [], "errors": []}, watched(NEW)))


def test_an_old_block_cache_is_reused(old, tmp_path):
    script, file = tmp_path / "solve.py", tmp_path / "blocks.cache"
    script.write_text(
        "import pathlib, sys\n"
        "from cluster.reference import BlockCache, reference\n"
        "from cluster.topology import load_topology\n"
        "reference(load_topology('grid:3x3'), cache=(cache := BlockCache()))\n"
        "cache.write(pathlib.Path(sys.argv[1]))\n"
    )
    old.run(script, file)
    topology, cache = load_topology("grid:3x3"), BlockCache.read(file)
    assert reference(topology, cache=cache).nodes == reference(topology).nodes
    assert (cache.reused, cache.computed) == (1, 0)
