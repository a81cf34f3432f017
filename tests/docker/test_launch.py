"""`cluster.launch` on a real engine."""

import pytest

import cluster
from cluster.model import store
from tests.api.test_launch import pings_follow_the_links
from tests.docker.conftest import inventory

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image


async def test_launch(image, tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    (tmp_path / "path.edges").write_text("0 1\n1 2\n")
    async with cluster.launch(tmp_path / "path.edges", "docker", image=image) as net:
        [record] = store.readable()
        assert len(inventory(record.token)) == 3
        await pings_follow_the_links(net)
    assert not inventory(record.token) and not store.names()
