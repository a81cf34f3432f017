"""`meshcluster analyze`, and the output that it shares with `run` and `verify`."""

# ruff: noqa: F811 (the fixture is imported)

import csv
import io
import json
import os
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import networkx as nx
import pytest

from cluster.analysis import analyze
from cluster.reference import FIELDS
from cluster.topology import Topology, load_topology
from cluster.topology.writers import write_graphml, write_netjson
from meshnode.cost import MAX_COST, UNIT
from tests.lab.helpers import cli  # noqa: F401

NAMES = ["=1+1", "+x", "-x", "@SUM(A1)", "a;=b", "<b>&\"'", "]]>", "[red]x[/]", "Köln 東", "007"]


def chain(names):
    topology = Topology("chain")
    for a, b in pairwise(names):
        topology.add_link(a, b, UNIT)
    return topology


@pytest.fixture
def hostile(tmp_path):
    topology = chain(NAMES)
    topology.labels["007"] = '=HYPERLINK("x")'
    path = tmp_path / "hostile.json"
    path.write_text(write_netjson(topology, {}))
    return path


def command(*arguments, **options):
    words = [sys.executable, "-m", "cluster", *map(str, arguments)]
    return subprocess.run(words, stderr=subprocess.PIPE, **options)


def embedded(path):
    text = Path(path).read_text().partition('type="application/json">')[2]
    return json.loads(text.partition("</script>")[0])


@pytest.mark.parametrize("write", [write_netjson, write_graphml])
@pytest.mark.parametrize("back", [None, 1, MAX_COST - 1])
def test_written_topologies_read_back_the_same(tmp_path, write, back):
    topology = chain(NAMES)
    topology.add_link("=1+1", "007", 1_234_567, back)
    topology.add_node("alone")
    topology.labels["+x"] = "<Town & hall>"
    path = tmp_path / "out"
    path.write_bytes(write(topology, analyze(topology).nodes).encode())
    again = load_topology(str(path))
    assert (again.costs, again.labels, again.notices) == (topology.costs, topology.labels, [])


def test_every_format_has_the_scores(cli):
    document = cli.json("analyze", "kite.edges")
    assert (document["format"], document["links"]) == (1, 6)
    assert set(FIELDS) < document["nodes"]["c"].keys()
    assert (document["nodes"]["c"]["betweenness"], document["nodes"]["hub"]["load"]) == (3, 5)
    for name in "out.graphml", "out.netjson", "out.csv":
        assert cli("analyze", "kite.edges", "-o", name).out == ""
    assert dict(nx.read_graphml("out.graphml").nodes(data=True)) == document["nodes"]
    listed = json.loads(Path("out.netjson").read_text())["nodes"]
    assert {node["id"]: node["properties"] for node in listed} == document["nodes"]
    rows = list(csv.DictReader(io.StringIO(Path("out.csv").read_text())))
    assert [(row["id"], float(row["betweenness"])) for row in rows[:2]] == [("hub", 5), ("c", 3)]
    text = " ".join(cli("analyze", "kite.edges", "--all").out.split())
    assert document["findings"]
    for finding in document["findings"]:
        assert f"{finding['question']} {finding['answer']}" in text


def test_options_reach_the_analysis(cli):
    flags = "--cost=hops", "--method=brandes", "--endpoints", "--relative", "--score=size"
    document = cli.json("analyze", "kite.edges", *flags)
    graph = nx.Graph(load_topology("kite.edges").links())
    for node, share in nx.betweenness_centrality(graph, endpoints=True).items():
        assert document["nodes"][node]["betweenness_relative"] == pytest.approx(share)
    assert document["nodes"]["hub"]["dance"] == 5
    assert cli.json("analyze", "ba:12", "--seed=1") != cli.json("analyze", "ba:12", "--seed=2")
    lines = cli("analyze", "kite.edges", "--sort=bridging_coefficient", "--top=1").out.splitlines()
    assert "Coefficient" in lines[1] and lines[3].split()[:2] == ["1", "tail"]
    cli("analyze", "kite.edges", "--input-format=graphml", status=2)
    for name in "up", "export":
        assert "'etx'" in cli(name, "kite.edges", "--cost=etx", status=2).err


def test_no_cell_is_a_formula(cli, hostile):
    cli("analyze", hostile, "-o", "out.csv")
    text = Path("out.csv").read_bytes().decode()
    assert text.startswith("\ufeffid,label,")
    for delimiter in ",;":
        cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    ids = {row[0] for row in csv.reader(io.StringIO(text))}
    assert {"'=1+1", "a;'=b", "Köln 東", "<b>&\"'"} < ids


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o kite.edges", "is an input"),
        ("--report link", "is an input"),
        ("--report nowhere/a.html", "there is no directory nowhere"),
        ("-o kite.edges/a", "Not a directory"),
        ("-o .", "it is a directory"),
        ("-o a --report ./a", "two outputs"),
        ("-o a.html", "use --report"),
        ("--json --format csv", "disagree"),
        ("--sort beauty", "choose from: degree"),
    ],
)
def test_bad_output_is_refused_before_the_work(cli, flags, cause):
    Path("link").symlink_to("kite.edges")
    before = Path("kite.edges").read_text(), sorted(os.listdir())
    for name in "analyze", "run":
        message = cli(name, "kite.edges", *flags.split(), status=2).err
        assert cause in message and "5 nodes" not in message
    assert (Path("kite.edges").read_text(), sorted(os.listdir())) == before


def test_a_file_on_standard_input_is_not_overwritten(hostile):
    with hostile.open() as file:
        result = command("analyze", "-", "-o", hostile, stdin=file)
    assert (result.returncode, b"is an input" in result.stderr) == (2, True)


def test_an_ascii_locale_spells_names_out_and_keeps_files_in_utf8(hostile):
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONIOENCODING": ""}
    options = {"env": os.environ | plain, "stdout": subprocess.PIPE, "check": True}
    table = command("analyze", hostile, **options).stdout.decode("ascii")
    assert r"K\xf6ln \u6771" in table and "[red]x[/]" in table
    assert "Köln 東" in command("analyze", hostile, "--format=graphml", **options).stdout.decode()


def test_a_closed_pipe_is_no_error_and_the_report_is_still_written(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    result = command("analyze", "grid:3x3", "--report", tmp_path / "a.html", stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr.decode().splitlines()[1:]) == (
        0,
        [f"Wrote {tmp_path / 'a.html'}."],
    )


def test_a_run_reports_what_its_nodes_computed(cli):
    flags = "--hello=0.2", "--cost=hops", "--format=netjson", "--report=run.html"
    nodes = json.loads(cli("run", "kite.edges", *flags).out)["nodes"]
    # By hops, the hub shares a-c and a-tail with b. By cost it has 5.
    assert {node["id"]: node["properties"]["betweenness"] for node in nodes}["hub"] == 1
    page = embedded("run.html")
    assert page["errors"][-1][1] == 0 and page["findings"] and not page["failed"]


def test_a_failed_run_is_written_only_where_it_can_say_so(cli):
    flags = "--backend=sim", "--timeout=0.1", "-o", "a.csv", "--report=a.html"
    assert "Did not write a.csv" in cli("run", "kite.edges", *flags, status=1).err
    assert not Path("a.csv").exists()
    assert "Not verified" in embedded("a.html")["summary"]
    assert embedded("a.html")["findings"] == []


def test_a_lab_in_local_mode_is_written_as_it_now_stands(cli):
    cli("up", "kite.edges", "--hello=0.2", "--mode=local", "--cost=hops")
    cli("fail", "hub", "b")
    assert "report no 'load'" in cli("verify", "--sort=load", status=2).err
    cli("verify", "-o", "now.graphml", "--report=now.html")
    assert load_topology("now.graphml").costs["b"] == {"a": UNIT, "c": UNIT}
    assert embedded("now.html")["metric"] == "lbc"
    cli("down")
