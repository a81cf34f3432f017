"""Files that the release wrote or shipped, and the documents that its commands print."""

import csv
import json
from pathlib import Path
from subprocess import PIPE

import pytest
import yaml

from cluster.export.collector import read_arguments
from cluster.topology import load_topology
from tests.lab.helpers import cli  # noqa: F401
from tests.release.compare import lost_fields
from tests.release.trees import NEW

pytestmark = pytest.mark.usefixtures("cli")

NETWORK = "topologies/village.edges"


@pytest.fixture
def new(request):
    return request.getfixturevalue("cli")


def test_analyze_prints_the_same_values(old, new):
    was = old.json("cluster", "analyze", old.path / NETWORK)
    now = new.json("analyze", old.path / NETWORK)
    assert was["findings"] and not list(lost_fields(was, now))
    assert not list(lost_fields(was["nodes"], now["nodes"], values=True))
    assert now["format"] == was["format"]


def test_run_keeps_its_fields(old, new):
    command = "run", "kite.edges", "--hello", 0.3
    assert not list(lost_fields(old.json("cluster", *command), new.json(*command)))


def test_the_released_scenarios_play_to_the_same_end(old, new):
    scenarios = sorted((old.path / "scenarios").glob("*.scenario"))
    assert len(scenarios) == 3
    for file in scenarios:
        command = "run", old.path / NETWORK, "--backend", "sim", "--scenario", file
        was, now = old.json("cluster", *command), new.json(*command)
        assert now["converged"] and len(now["scenario"]) == len(was["scenario"])
        assert not list(lost_fields(was, now))
        assert not list(lost_fields(was["nodes"], now["nodes"], values=True))


@pytest.mark.parametrize("kind", ["netjson", "graphml"])
def test_an_old_report_opens_as_its_network(old, new, kind):
    source = old.path / "topologies/uphill.edges"  # its costs differ by direction
    old.run("cluster", "analyze", source, "--format", kind, "-o", "report")
    assert load_topology("report").costs == load_topology(str(source)).costs
    if kind == "netjson":
        now = json.loads(new("analyze", source, "--format", kind).out)
        was = json.loads(Path("report").read_text())
        was |= {"version": "", "metric": ""}  # they were null, which NetJSON's schema forbids
        assert not list(lost_fields(was, now))


def test_the_spreadsheet_keeps_its_columns_in_place(old, new):
    command = "analyze", "kite.edges", "--format", "csv"
    was, now = (
        list(csv.reader(text.splitlines()))
        for text in (old.run("cluster", *command), new(*command).out)
    )
    assert len(was) == 6 and [row[: len(was[0])] for row in now] == was


@pytest.mark.parametrize("kind", ["compose", "swarm"])
def test_the_collector_of_an_old_export_runs(old, kind):
    old.run(
        "cluster", "export", "kite.edges", "--format", kind, "--score", "size", "-o", "old.yaml"
    )
    collector = yaml.safe_load(Path("old.yaml").read_text())["services"]["collector"]
    words = [*collector.get("entrypoint", ()), *collector.get("command", ())]
    module, *arguments = words[words.index("-m") + 1 :]
    topology, settings, _, port = read_arguments(arguments)
    assert topology.costs == load_topology("kite.edges").costs and settings.score == "size"
    assert bool(port) == (kind == "swarm")
    # With no arguments it stops before it asks any node, and that shows that `-m` finds it.
    with NEW.start(module, stderr=PIPE) as process:
        assert "the collector's command is damaged" in process.stderr.read()
    assert process.returncode == 2
