"""A stack on a swarm of three engines."""

import json
import os
import shutil
import sys

import pytest

from tests.conftest import require
from tests.docker.base_image import call
from tests.docker.conftest import meshcluster, write_netjson
from tests.docker.engine import private_swarm, until

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image

HOSTILE = "{{.Node.ID}} ${HOME} '\"é"
SERVICES = ["a", "node-1", "node-2"]


@pytest.fixture
def engines(image):
    require(os.geteuid() == 0 and shutil.which("dockerd"), "needs root and dockerd")
    with private_swarm(3, image) as engines:
        yield engines


def containers(engine, service, state="running"):
    label = f"--filter=label=com.docker.swarm.service.name=mesh_{service}"
    return engine("ps", "--quiet", f"--filter=status={state}", label).stdout.split()


def place(engines, service):
    """Return the engine and the container of a service, once it runs."""
    return until(lambda: next(((e, c) for e in engines for c in containers(e, service)), None))


def verified(manager, runs):
    until(lambda: len(containers(manager, "collector", "exited")) == runs)
    latest = containers(manager, "collector", "exited")[0]
    log = manager("logs", latest)
    assert manager("wait", latest).stdout == "0\n", log.stderr
    assert "Verified: 3 nodes" in log.stderr
    return log.stdout


def status(engine, container):
    return json.loads(engine("exec", container, "meshnode", "status", "--json").stdout)


def test_stack_verifies_before_and_after_an_engine_is_lost(engines, image, tmp_path):
    manager = engines[0]
    source, file = tmp_path / "line.json", tmp_path / "stack.yaml"
    write_netjson(source, [("a", "7", 2.5), ("7", HOSTILE, 1), (HOSTILE, "a", 9)])
    options = ["--to=swarm", "--gateway=a", "--timeout=90", "--image", image]
    meshcluster("export", source, *options, "-o", file)
    call(sys.executable, "-m", "meshnode", "keygen", tmp_path / "mesh.key")
    manager("stack", "deploy", "--resolve-image=never", "--compose-file", file, "mesh")
    ranking = verified(manager, runs=1)
    assert HOSTILE in ranking
    assert "To gateway" in ranking

    places = [place(engines, service) for service in SERVICES]
    lost = next(engine for engine, _ in places if engine is not manager)
    host, watcher = next((engine, name) for engine, name in places if engine is not lost)
    before = status(host, watcher)
    assert before["keys"] == 1
    assert manager("network", "inspect", "--format={{.Internal}}", "mesh_mesh").stdout == "true\n"
    assert "default" not in host("exec", watcher, "ip", "route").stdout

    # The collector starts before Swarm has noticed, so it has to follow the task that moves.
    lost.unplug()
    manager("service", "update", "--detach", "--force", "mesh_collector")
    lost.stop()
    verified(manager, runs=2)
    assert manager("service", "logs", "mesh_collector", timeout=60).stderr.count("Verified") == 2
    after = status(host, watcher)
    assert after["boot"] == before["boot"]
    was, now = (
        {link["address"] for other in seen["neighbours"].values() for link in other["links"]}
        for seen in (before, after)
    )
    assert len(now) == 2
    assert was != now

    addresses = [f"{service}:9436" for service in SERVICES]
    collect = host("exec", watcher, "meshcluster", "collect", "--json", *addresses)
    collected = json.loads(collect.stdout)
    assert (collected["links"], collected["nodes"]["7"]["betweenness"]) == (3, 1)

    manager("stack", "rm", "mesh")
    until(lambda: not any(e("ps", "--all", "--quiet").stdout for e in engines if e is not lost))
    assert manager("secret", "ls", "--quiet").stdout == ""
