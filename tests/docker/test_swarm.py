"""A stack on a one-node swarm."""

import json
import os
import shutil
import sys

import pytest

from tests.conftest import require
from tests.docker.base_image import call
from tests.docker.conftest import meshcluster, write_netjson
from tests.docker.engine import private_engine, until

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image

HOSTILE = "{{.Node.ID}} ${HOME} '\"é"


@pytest.fixture
def engine(image):
    require(os.geteuid() == 0 and shutil.which("dockerd"), "needs root and dockerd")
    with private_engine() as engine:
        engine.load(image)
        with engine.swarm():
            yield engine
        assert engine.swarm_state() == "inactive"


def container(engine, service, *, other_than=None):
    def find():
        label = f"--filter=label=com.docker.swarm.service.name=mesh_{service}"
        found = engine("ps", "--all", "--quiet", "--filter=status=running", label).stdout.split()
        if service == "collector":
            found += engine("ps", "--quiet", "--filter=status=exited", label).stdout.split()
        return next((name for name in found if name != other_than), None)

    return until(find)


def verified(engine, collector):
    status = engine("wait", collector).stdout.strip()
    log = engine("logs", collector)
    assert status == "0", log.stderr
    assert "Verified: 3 nodes" in log.stderr
    return log.stdout


def status(engine, node):
    return json.loads(engine("exec", node, "meshnode", "status", "--json").stdout)


def test_stack_verifies_before_and_after_a_task_moves(engine, image, tmp_path):
    source, file = tmp_path / "line.json", tmp_path / "stack.yaml"
    write_netjson(source, [("a", "7", 2.5), ("7", HOSTILE, 1)])
    meshcluster("export", source, "--to", "swarm", "--image", image, "-o", file)
    call(sys.executable, "-m", "meshnode", "keygen", tmp_path / "mesh.key")
    engine("stack", "deploy", "--resolve-image=never", "--compose-file", file, "mesh")
    first = container(engine, "collector")
    assert HOSTILE in verified(engine, first)

    watcher = container(engine, "a")
    before = status(engine, watcher)
    assert before["keys"] == 1
    assert engine("network", "inspect", "--format={{.Internal}}", "mesh_mesh").stdout == "true\n"
    assert "default" not in engine("exec", watcher, "ip", "route").stdout
    with pytest.raises(RuntimeError, match="left alone"), engine.swarm():
        pass

    # The new task starts while the old one has its address, so it gets another.
    old = container(engine, "node-1")
    engine("service", "update", "--detach", "--force", "--update-order=start-first", "mesh_node-1")
    assert engine("wait", old).stdout == "0\n"
    engine("service", "update", "--detach", "--force", "mesh_collector")
    verified(engine, container(engine, "collector", other_than=first))
    after = status(engine, watcher)
    assert after["boot"] == before["boot"]
    [was], [now] = (seen["neighbours"]["7"]["links"] for seen in (before, after))
    assert was["address"] != now["address"]

    services = ["a:9436", "node-1:9436", "node-2:9436"]
    collected = json.loads(
        engine("exec", watcher, "meshcluster", "collect", "--json", *services).stdout
    )
    assert (collected["links"], collected["nodes"]["7"]["betweenness"]) == (2, 1)

    engine("stack", "rm", "mesh")
    until(lambda: not engine("ps", "--all", "--quiet").stdout)
    assert engine("secret", "ls", "--quiet").stdout == ""
