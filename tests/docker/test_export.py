"""What needs no engine: exported files, and the messages when Docker is not usable."""

import json
import os
import zipfile

import pytest

from cluster.backends.docker_engine import check_engine, check_native
from cluster.backends.docker_image import write_wheel
from cluster.errors import ClusterError, InputError
from cluster.export.collector import collector_command, read_arguments, remove_services
from cluster.export.containers import host_name
from cluster.lab.settings import Settings
from cluster.topology import load_topology
from tests.docker.conftest import ROOT, meshcluster


def test_shipped_file_is_what_export_writes(tmp_path):
    (tmp_path / "docker").mkdir()
    (tmp_path / "docker/Dockerfile").touch()
    sample = ROOT / "topologies/uneven-split.edges"
    meshcluster("export", sample, "--build", ".", "-o", "docker/compose.yaml", cwd=tmp_path)
    written = (tmp_path / "docker/compose.yaml").read_text()
    assert written == (ROOT / "docker/compose.yaml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--subnet", "198.19.0.0/28"], "room for 2 links, not 3"),
        (["--subnet", "198.18.0.0/15"], "overlaps"),
        (["--format", "helm"], "choose from: compose"),
        (["-o", "ring.edges"], "is the topology itself"),
    ],
)
def test_bad_options_are_refused(tmp_path, flags, message):
    (tmp_path / "ring.edges").write_text("a b\nb c\nc a\n")
    result = meshcluster("export", "ring.edges", *flags, cwd=tmp_path, check=False)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr
    assert (tmp_path / "ring.edges").read_text() == "a b\nb c\nc a\n"


def test_service_names_are_unique():
    ids = ["node-1", "A", "a", "collector", "-x", "node-0"]
    names = [host_name(number, node) for number, node in enumerate(ids)]
    assert names == ["node-0", "node-1", "a", "node-3", "node-4", "node-5"]


def test_collector_reads_what_export_wrote():
    topology = load_topology(str(ROOT / "topologies/uphill.edges"))
    arguments = collector_command(topology, Settings(mode="local", score="size"), 9)[3:]
    read, settings, timeout = read_arguments(arguments)
    assert list(read.costs.items()) == list(topology.costs.items())
    assert (settings.mode, settings.score, timeout) == ("local", "size", 9)
    with pytest.raises(InputError, match="no link back"):
        read_arguments(arguments[:-1])
    with pytest.raises(InputError, match="reads format 1, not 2"):
        read_arguments(['{"format": 2}'])
    with pytest.raises(InputError, match="no node has the service 'nowhere'"):
        remove_services(read, ["nowhere"])


@pytest.mark.parametrize(
    ("error", "advice"),
    [(None, "not installed"), ("permission denied", "usermod"), ("Cannot connect", "Start it")],
)
def test_unusable_docker_gets_advice(tmp_path, monkeypatch, error, advice):
    if error:
        answer = json.dumps({"ServerErrors": [error]})
        (tmp_path / "docker").write_text(f"#!/bin/sh\necho '{answer}'\nexit 1\n")
        (tmp_path / "docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ClusterError, match=advice):
        check_engine()


def test_engine_elsewhere_is_pointed_to_compose():
    native = {"KernelVersion": os.uname().release}
    check_native(native)
    for difference in {"KernelVersion": "6-linuxkit"}, {"SecurityOptions": ["name=rootless"]}:
        with pytest.raises(ClusterError, match="meshcluster export"):
            check_native(native | difference)


def test_packed_wheel_can_build_the_image_again(tmp_path):
    with zipfile.ZipFile(write_wheel(tmp_path)) as wheel:
        for name in "Dockerfile", "lab-node":
            assert wheel.read(f"cluster/export/{name}") == (ROOT / "docker" / name).read_bytes()
