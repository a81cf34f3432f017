"""The last release, taken from the git history, for tests that hold this code to its promises."""

import json
import subprocess

import pytest

from tests.conftest import require
from tests.release.cores import ReleasedCores
from tests.release.trees import RELEASE, ROOT, Tree, extract_release


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A folder with the release's files."""
    try:
        return extract_release(tmp_path_factory.mktemp("released"))
    except (subprocess.CalledProcessError, FileNotFoundError):
        require(False, f"needs commit {RELEASE} in the git history")


@pytest.fixture(scope="session")
def old(released):
    """Runs the release's commands."""
    return Tree(released)


@pytest.fixture(scope="session")
def cores(released, tmp_path_factory):
    return ReleasedCores(released, tmp_path_factory.mktemp("cores"))


@pytest.fixture(scope="session")
def surface(old):
    """What surface.py finds in the release."""
    return json.loads(old.run(ROOT / "tests/release/surface.py"))
