"""The docker backend on a real engine."""

import json
import os
from pathlib import Path

import pytest

from cluster.model import store
from tests.conftest import require
from tests.docker.base_image import call
from tests.docker.conftest import inventory, meshcluster

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    yield
    for name in store.names():
        meshcluster("down", name)


def verified(*change):
    return meshcluster(*change, "--verify").stderr


def inside(node, script):
    return meshcluster("exec", node, "sh", "-c", script).stdout


def test_every_operation_of_a_lab(image, tmp_path):
    meshcluster("up", "ring:4", "--backend=docker", "--image", image, "--name=lab", "--hello=0.5")
    token = store.load("lab").token
    assert len(inventory(token)) == 4
    meshcluster("ping", "0", "2", "-4", "-c", "1")
    lines = inside("0", "id -u; ls /sys/class/net; ip -4 route; ip -6 route").splitlines()
    assert lines[0] != "0"
    assert lines[1:4] == ["link0", "link1", "lo"]
    assert all(line.startswith(("198.18.0.", "fd74:36::", "fe80::", "\t")) for line in lines[4:])

    # What is done to a link holds while one end is away, and after it is back.
    assert "3 nodes, 2 links" in verified("fail", "1")
    meshcluster("ping", "0", "2", "-c", "1")
    meshcluster("fail", "0", "1")
    assert "4 nodes, 3 links" in verified("restore", "1")
    assert "LOWER_UP" not in inside("1", "ip link show link0")
    assert "4 nodes, 3 links" in verified("fail", "0", "1", "--silent")
    assert "LOWER_UP" in inside("1", "ip link show link0")
    assert "3 nodes, 1 link" in verified("fail", "3", "--freeze")
    meshcluster("cost", "2", "3", "2.5")
    assert "4 nodes, 4 links" in verified("restore", "--all")
    assert "is listening" in meshcluster("logs", "1").stdout

    # A run beside the lab removes its own containers only.
    run = ["run", "ring:3", "--backend", "docker", "--image", image, "--logs", tmp_path / "logs"]
    assert json.loads(meshcluster(*run, "--json").stdout)["converged"]
    assert ["is listening" in log.read_text() for log in tmp_path.glob("logs/*")] == [True] * 3
    assert len(inventory(token)) == 4

    meshcluster("down")
    assert inventory(token) == []
    assert list(Path("/tmp").glob(f"*{token}*")) == []


def test_a_node_is_restored_while_its_former_namespace_lives_on(image):
    """Anything that copied the mount table, such as `ip netns exec`, can keep it for a minute."""
    meshcluster("up", "ring:3", "--backend=docker", "--image", image, "--name=lab", "--hello=0.5")
    container = f"meshcluster-{store.load('lab').token}-1"
    pid = call("docker", "inspect", "--format={{.State.Pid}}", container).stdout.strip()
    require(os.access(f"/proc/{pid}/ns/net", os.R_OK), "needs access to a container's namespace")
    with open(f"/proc/{pid}/ns/net", "rb"):
        meshcluster("fail", "1")
        assert "3 nodes, 3 links" in verified("restore", "1")
        before = inside("2", "ip -oneline link")
        assert len(before.splitlines()) == 3
        meshcluster("restore", "1")  # again, which leaves whole links alone
        assert inside("2", "ip -oneline link") == before


def test_failed_start_says_why_and_leaves_nothing(image):
    def containers():
        return call("docker", "ps", "--all", "--quiet", f"--filter=ancestor={image}").stdout

    before = containers()
    up = ["up", "ring:3", "--backend", "docker", "--image"]
    result = meshcluster(*up, image, "--node-flag=--traffic=much", check=False)
    assert result.returncode == 1
    assert "did not start: exit status 2" in result.stderr
    assert "--traffic" in result.stderr
    assert (containers(), store.names()) == (before, [])

    result = meshcluster(*up, "meshnode-test-absent", check=False)
    assert result.returncode == 1
    assert "meshcluster image" in result.stderr
