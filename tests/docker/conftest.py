import hashlib
import json
import os
import secrets
import shutil
import sys
from pathlib import Path

import pytest

from cluster.containers.image import ensure_image, requirements
from tests.conftest import require
from tests.docker.base_image import BASE, PYTHON, call, ensure_base

ROOT = Path(__file__).resolve().parents[2]
KEPT = "meshnode-test:latest"


def meshcluster(*arguments, **options):
    return call(sys.executable, "-m", "cluster", *arguments, **options)


def write_netjson(path, links):
    nodes = [{"id": node} for node in dict.fromkeys(end for link in links for end in link[:2])]
    rows = [{"source": a, "target": b, "cost": cost} for a, b, cost in links]
    path.write_text(json.dumps({"type": "NetworkGraph", "nodes": nodes, "links": rows}))


def inventory(marker):
    """Return the names of the containers, networks and volumes that contain `marker`."""
    listings = [("container", "ls", "--all"), ("network", "ls"), ("volume", "ls")]
    words = " ".join(call("docker", *listing).stdout for listing in listings).split()
    return sorted(word for word in words if marker in word)


@pytest.fixture(scope="session")
def base():
    lacking = ensure_base()
    require(not lacking, lacking)
    return BASE


@pytest.fixture(scope="session")
def wheels(base, pytestconfig):
    """Downloaded once for each list of requirements."""
    digest = hashlib.sha256(repr((PYTHON, requirements())).encode()).hexdigest()[:12]
    directory = pytestconfig.cache.mkdir(f"wheels-{digest}")
    if not (done := directory / "done").exists():
        options = ["--only-binary=:all:", f"--python-version={PYTHON}", "--dest", directory]
        call(sys.executable, "-m", "pip", "download", *options, *requirements())
        done.touch()
    return directory


@pytest.fixture(scope="session")
def image(base, wheels):
    """The image as the backend builds it when none is named.

    It stays as KEPT in place of the last one, so that the next build finds its layers.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MESHCLUSTER_BASE_IMAGE", base)
        patch.setenv("MESHCLUSTER_WHEELS", str(wheels))
        name = ensure_image(None)
    former = call("docker", "images", "--quiet", KEPT).stdout.split()
    call("docker", "tag", name, KEPT)
    if former != call("docker", "images", "--quiet", KEPT).stdout.split():
        call("docker", "image", "rm", *former, check=False)
    yield name
    call("docker", "image", "rm", name, check=False)


@pytest.fixture(scope="session")
def compose_tool():
    if shutil.which("docker") and call("docker", "compose", "version", check=False).returncode == 0:
        return ["docker", "compose"]
    require(shutil.which("docker-compose"), "needs docker compose or docker-compose")
    return ["docker-compose"]


class Project:
    """A compose project with a name of its own."""

    def __init__(self, tool, directory):
        self.tool, self.directory = tool, directory
        self.name = f"meshtest{secrets.token_hex(4)}"
        self.environment = os.environ | {"COMPOSE_PROJECT_NAME": self.name}

    def __call__(self, *arguments, check=True):
        options = {"cwd": self.directory, "env": self.environment, "input": ""}
        return call(*self.tool, *arguments, check=check, **options)

    def container(self, service):
        return self("ps", "--all", "--quiet", service).stdout.strip()

    def down(self):
        self("down", "--volumes", "--timeout", "1")


@pytest.fixture
def compose(compose_tool, image, tmp_path):
    project = Project(compose_tool, tmp_path / "docker")
    project.directory.mkdir()
    project.environment["MESHCLUSTER_IMAGE"] = image
    yield project
    if inventory(project.name):
        project.down()
