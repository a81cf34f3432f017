"""The table fits one screen, and `--all` and files have what it leaves out."""

# ruff: noqa: F811 (the fixture is imported)

from pathlib import Path

import pytest

from cluster.analysis import analyze
from cluster.analysis.questions import most_pressing
from cluster.topology import load_topology
from tests.lab.helpers import cli  # noqa: F401

TOPOLOGIES = Path(__file__).parents[2] / "topologies"
VILLAGE = TOPOLOGIES / "village.edges"


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def rows(text):
    table = text.partition("Centres of regions")[0].splitlines()[3:]
    return len([line for line in table if line])


@pytest.mark.parametrize(
    ("source", "keys"),
    [
        (VILLAGE, ["cut_points", "bridges", "new_link"]),
        (TOPOLOGIES / "islands.edges", ["split", "new_link", "cut_points", "bridges"]),
        ("ring:6", ["failures_to_split", "next_cut_points", "new_link"]),
        ("complete:4", ["failures_to_split"]),
    ],
)
def test_the_findings_that_matter_depend_on_the_network(source, keys):
    findings = analyze(load_topology(str(source))).findings
    assert [finding.key for finding in most_pressing(findings)] == keys


def test_long_names_and_many_critical_nodes_still_fit(cli):
    name = "roof-of-the-old-town-hall-north-{}".format
    stars = [f"{name(hub)} {name(f'{hub}-{leaf}')}\n" for hub in range(15) for leaf in range(3)]
    Path("long.edges").write_text("".join(stars))
    result = cli("analyze", "long.edges")
    lines = (result.err + result.out).splitlines()
    assert len(lines) <= 30 and max(map(len, lines)) <= 80
    assert "Centres of regions (15)" in result.out and "Which new links" in result.out


def test_nothing_is_out_of_reach(cli):
    document = cli.json("analyze", VILLAGE)
    assert (len(document["nodes"]), len(document["findings"])) == (20, 9)
    cli("analyze", VILLAGE, "-o", "table.txt")
    for text in cli("analyze", VILLAGE, "--all").out, Path("table.txt").read_text():
        assert rows(text) == 20 and "how many neighbours" in text
        assert all(finding["question"] in text for finding in document["findings"])


@pytest.mark.parametrize(
    ("flags", "count"), [([], 10), (["--top=0"], 20), (["--top=3", "--all"], 3)]
)
def test_top_sets_the_rows(cli, flags, count):
    assert rows(cli("analyze", VILLAGE, *flags).out) == count
