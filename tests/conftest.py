import gc
import os
import socket
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def require(present, reason):
    """Skip a test that lacks what it needs, except under .ci/run, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("MESHNODE_TEST_ALL") else pytest.skip)(reason)


def held_tcp_port(stack):
    """Nobody else is given this loopback port, and a server that names it can still bind it."""
    holder = stack.enter_context(socket.socket())
    holder.bind(("127.0.0.1", 0))
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    return holder.getsockname()[1]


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
