"""What needs no engine: exported files, and the messages when Docker is not usable."""

import json
import os
import shlex

import pytest
import yaml

from cluster.cli import main
from cluster.containers.engine import check_engine, check_native
from cluster.containers.image import write_context
from cluster.containers.node import host_name
from cluster.errors import ClusterError, InputError
from cluster.export.collector import collector_command, read_arguments, remove_services
from cluster.model.settings import Settings
from cluster.topology import load_topology
from tests.docker.conftest import ROOT, write_netjson


@pytest.fixture
def meshcluster(tmp_path, monkeypatch):
    """Runs the command in this process, in `tmp_path`, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        monkeypatch.setattr("sys.argv", ["meshcluster", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == status

    return run


def test_shipped_file_is_what_export_writes(meshcluster, tmp_path):
    (tmp_path / "docker").mkdir()
    (tmp_path / "docker/Dockerfile").touch()
    sample = ROOT / "topologies/uneven-split.edges"
    meshcluster("export", sample, "--build", ".", "-o", "docker/compose.yaml")
    written = (tmp_path / "docker/compose.yaml").read_text()
    assert written == (ROOT / "docker/compose.yaml").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--subnet", "198.19.0.0/28"], "room for 2 links, not 3"),
        (["--subnet", "198.18.0.0/15"], "overlaps"),
        (["--to", "swarm", "--subnet", "198.19.0.0/29"], "too small for 3 nodes"),
        (["--format", "helm"], "choose from: compose"),
        (["-o", "ring.edges"], "is the topology itself"),
    ],
)
def test_bad_options_are_refused(meshcluster, capsys, tmp_path, flags, message):
    (tmp_path / "ring.edges").write_text("a b\nb c\nc a\n")
    meshcluster("export", "ring.edges", *flags, status=2)
    result = capsys.readouterr()
    assert result.out == ""
    assert message in result.err
    assert (tmp_path / "ring.edges").read_text() == "a b\nb c\nc a\n"


def test_service_names_are_unique():
    ids = ["node-1", "A", "a", "collector", "-x", "node-0"]
    names = [host_name(number, node) for number, node in enumerate(ids)]
    assert names == ["node-0", "node-1", "a", "node-3", "node-4", "node-5"]


def test_collector_reads_what_export_wrote():
    topology = load_topology(str(ROOT / "topologies/uphill.edges"))
    arguments = collector_command(topology, Settings(mode="local", score="size"), 9)[3:]
    read, settings, timeout, port = read_arguments(arguments)
    assert list(read.costs.items()) == list(topology.costs.items())
    assert (settings.mode, settings.score, timeout, port) == ("local", "size", 9, None)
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


def test_packed_code_can_build_the_image_again(tmp_path):
    write_context(tmp_path)
    for name in "Dockerfile", "lab-node":
        for place in "docker", "cluster/containers":
            assert (tmp_path / place / name).read_bytes() == (ROOT / "docker" / name).read_bytes()


def test_containerlab_file_reads_back(meshcluster, tmp_path):
    source, file = tmp_path / "in.json", tmp_path / "mesh.clab.yml"
    write_netjson(source, [("007", "No", 0.000001), ("No", "1e3", 2.5), ("1e3", "007", 1)])
    meshcluster("export", source, "--to", "containerlab", "-o", file)
    assert load_topology(str(file)).costs == load_topology(str(source)).costs


def test_containerlab_file_keeps_ids_as_text_and_costs_by_direction(meshcluster, tmp_path):
    hostile = "{{ .x }} ${HOME} a:b '\"\\ é🙂"
    source, file = tmp_path / "in.json", tmp_path / "mesh.clab.yml"
    write_netjson(source, [(hostile, "host", 2), ("host", hostile, 3)])
    meshcluster("export", source, "--to", "containerlab", "--auth", "-o", file)
    assert load_topology(str(file)).costs == load_topology(str(source)).costs
    text = file.read_text()
    assert "$" not in text
    assert "{{" not in text
    lab = yaml.safe_load(text)["topology"]
    first, second = (shlex.split(lab["nodes"][f"node-{n}"]["cmd"]) for n in (0, 1))
    assert first[1:3] == [f"--id={hostile}", "--interface=eth1,cost=2"]
    assert second[1:3] == ["--id=host", "--interface=eth1,cost=3"]
    assert lab["defaults"]["binds"] == [f"mesh.key:{first[-1].removeprefix('--key-file=')}:ro"]
    assert lab["links"][0]["endpoints"] == ["node-1:eth1", "node-0:eth1"]


def commands_of(file):
    document = yaml.safe_load(file.read_text())
    if "topology" in document:
        return {name: shlex.split(n["cmd"]) for name, n in document["topology"]["nodes"].items()}
    return {name: service["command"] for name, service in document["services"].items()}


@pytest.mark.parametrize(
    ("kind", "announced", "installs"),
    [
        ("compose", ["::/0"], True),
        ("swarm", ["0.0.0.0/0", "::/0"], False),
        ("containerlab", ["0.0.0.0/0", "::/0"], True),
    ],
)
def test_gateways_of_the_file_and_the_flag_are_kept(
    meshcluster, tmp_path, kind, announced, installs
):
    source, file = tmp_path / "in.json", tmp_path / "out.yml"
    write_netjson(source, [("a", "b", 1), ("b", "c", 1)])
    source.write_text(source.read_text().replace('"id": "a"', '"id": "a", "is_gateway": true'))
    meshcluster("export", source, "--to", kind, "--gateway", "c", "-o", file)
    commands = commands_of(file)
    for node, expected in {"a": announced, "b": [], "c": announced}.items():
        defaults = [
            flag.removeprefix("--announce=") for flag in commands[node] if flag[-2:] == "/0"
        ]
        assert defaults == expected
        assert ("--accept-default" in commands[node]) == installs
    if kind == "containerlab":
        assert load_topology(str(file)).gateways == {"a", "c"}
    else:
        assert read_arguments(commands["collector"][3:])[0].gateways == {"a", "c"}

    meshcluster("export", source, "--to", kind, "--gateway", "nowhere", status=2)
    meshcluster("export", source, "--to", kind, "--mode", "local", "-o", file)
    assert "--announce" not in file.read_text()
