import os

import pytest

import cluster
from tests.conftest import require
from tests.lab.real_faults import LINE, delay_lines, suffer_every_fault

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image


async def test_packets_suffer_every_fault(image, tmp_path, monkeypatch):
    require(os.geteuid() == 0, "needs root for a delay without netem")
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    (file := tmp_path / "line.edges").write_text(LINE)
    async with cluster.launch(file, "docker", image=image, hello=0.2) as net:
        token = net._backend.record.token
        await suffer_every_fault(net)
    assert delay_lines(token) == []
