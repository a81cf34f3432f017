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
