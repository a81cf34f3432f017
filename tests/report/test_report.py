import io
import json
import math

from rich.cells import cell_len
from rich.console import Console

from cluster.reference import FIELDS, reference
from cluster.report.document import run_document
from cluster.report.table import print_failure, print_ranking
from cluster.verify.checks import SILENT, Mismatch
from cluster.verify.collector import Verdict
from tests.reference.helpers import network


def printed(function, *args, **kwargs):
    console = Console(file=io.StringIO(), width=80, color_system=None)
    function(*args, console, **kwargs)
    text = console.file.getvalue()
    assert max(map(cell_len, text.splitlines())) <= 80
    return text


def ranking(topology, mode="full", top=None):
    return printed(print_ranking, reference(topology, mode).nodes, topology, top=top)


def test_the_ranking_starts_with_the_most_central_node():
    topology = network("a b, b c, c d, d e")
    topology.labels["c"] = "Town hall"
    lines = ranking(topology, top=2).splitlines()
    assert lines[0] == "Top 2 of 5 nodes, ranked by betweenness"
    assert " ".join(lines[3].split()) == "1 Town hall c 2 4.0 4.0 0.50 8 centre"
    assert lines[5] == ""


def test_local_mode_has_no_path_columns():
    text = ranking(network("a b, b c"), "local")
    assert "ranked by LBC" in text
    assert "Betweenness" not in text and "Load" not in text


def test_long_ids_leave_room_for_labels_and_numbers():
    a, b = "a" * 63 + "1", "a" * 63 + "2"
    topology = network(f"{a} {b}, {b} {'網' * 40}")
    topology.labels[b] = "Tower"
    rows = [" ".join(line.split()) for line in ranking(topology).splitlines()[3:6]]
    assert rows[0].startswith("1 Tower a") and rows[0].endswith("a2 2 1.0 1.0 0.25 4")
    assert rows[1].endswith("a1 1 0.0 0.0 0.00 4")


def test_ids_that_a_cut_would_confuse_are_shown_whole():
    a, b = ("a" * 30 + middle + "a" * 30 for middle in "XY")
    table = ranking(network(f"{a} {b}")).split("Centres of regions")[0]
    assert "X" in table and "Y" in table


def test_hostile_names_stay_text():
    topology = network("[/bold] :smile:")
    topology.labels[":smile:"] = "\x1b[2J\n[red]"
    text = ranking(topology)
    assert "[/bold]" in text and r"\x1b[2J\n[red] :smile:" in text


def test_values_that_are_not_numbers_are_marked():
    nodes = {"a": {"betweenness": math.nan, "lbc": "x", "role": []}}
    assert printed(print_ranking, nodes, network("a b")).count("?") == 5


def test_a_failure_is_grouped_and_short():
    mismatches = [Mismatch(f"n{i}", "network[a].load", 1.0, 2.0) for i in range(100)]
    mismatches += [Mismatch("[/x]\x1b", "load", 1.0, None), Mismatch("q", "status", "", SILENT)]
    text = printed(print_failure, Verdict(False, 3.0, {}, mismatches))
    parts = ["q: does not answer", r"[/x]\x1b: load is null, expected 1.0", "(100 nodes)"]
    assert sorted(parts, key=text.index) == parts
    assert len(text.splitlines()) < 20


def test_the_document_holds_what_the_nodes_reported():
    statuses = {"a": {"load": 42.0, "lbc": math.nan, "role": "critical", "routes": {}}}
    verdict = Verdict(False, 1.5, statuses, [Mismatch("a", "load", 0.0, 42.0)])
    document = run_document(verdict, network("a b"))
    assert json.loads(json.dumps(document, allow_nan=False)) == {
        "format": 1,
        "converged": False,
        "seconds": 1.5,
        "links": 1,
        "mismatches": [{"node": "a", "field": "load", "expected": 0.0, "reported": 42.0}],
        "mismatch_count": 1,
        "critical_nodes": ["a"],
        "nodes": {"a": dict.fromkeys(FIELDS) | {"load": 42.0, "lbc": "nan", "role": "critical"}},
        "link_details": [
            {"source": "a", "target": "b"}
            | dict.fromkeys(
                ["type", "quality_out", "quality_in", "round_trip", "cost_out", "cost_in"]
            )
            | dict.fromkeys(["doubted_out", "doubted_in", "on_probation"], False)
        ],
    }
