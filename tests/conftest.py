import gc
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def require(present, reason):
    """Skip a test that lacks what it needs, except under .ci/run, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("MESHNODE_TEST_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    require(SHARED.is_dir(), "needs the real networks in ../shared")
    return SHARED


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep each file in one worker. The Docker tests share an image, and being slow go first."""
    for item in items:
        group = "docker" if item.path.parent.name == "docker" else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: item.path.parent.name != "docker")


def pytest_collection_finish():
    """Walking all that the tests import would stall in-process nodes past a neighbour's probes."""
    gc.freeze()
