"""`cluster.launch` on a real engine."""

import pytest

import cluster
from cluster.capture.listing import Listing
from cluster.containers.engine import docker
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
        await net.restore()

        docker("restart", "--time=0", f"meshcluster-{record.token}-1")
        await net.restore()
        await net.verify()
        assert await net.ping(0, 2, count=1)

        await net.add("new", 0, 2)
        await net.remove(1)
        async with net.capture("new", 2, tmp_path / "link.pcap"):
            await net.verify()
            assert await net.ping(0, 2, count=1)
        with (tmp_path / "link.pcap").open("rb") as file:
            assert list(Listing().lines(file, "link.pcap"))
        assert len(inventory(record.token)) == 3
    assert not inventory(record.token) and not store.names()


async def test_nodes_measure_a_radio_link(image, tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    (file := tmp_path / "pair.edges").write_text("source target quality_out quality_in\na b .4 1\n")
    options = {"image": image, "radio": True, "hello": 0.1, "timeout": 120}
    async with cluster.launch(file, "docker", **options) as net:
        link = (await net.verify()).statuses["b"]["neighbours"]["a"]["links"][0]
    assert link["measured_by"] == "multicast" and link["cost"] > 1.5
    assert link["quality_in"] < link["quality_out"]
