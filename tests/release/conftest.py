"""The last release, taken from the git history, for tests that hold this code to its promises."""

import io
import subprocess
import tarfile
from pathlib import Path

import pytest

from tests.conftest import require

RELEASE = "680ca8d"
ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """A folder with the release's files."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, f"needs commit {RELEASE} in the git history")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return folder
