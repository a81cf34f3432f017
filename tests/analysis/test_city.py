"""The commands on a small community map."""

# ruff: noqa: F811 (the fixture is imported)

import csv
import io
import json
from pathlib import Path

import networkx as nx
import pytest

from cluster.errors import InputError
from cluster.model.gateways import add_gateways
from cluster.topology import load_topology
from tests.lab.helpers import cli  # noqa: F401

NAMES = ["uplink", "Church", "Mill, east", "Farm", "Shop", "Attic"]


def write_map(path, offline=(5,)):
    nodes = [
        {"node_id": f"02b0{n}", "hostname": name, "is_online": n not in offline, "clients": n}
        | ({"location": {"latitude": 53 + n / 1000, "longitude": 8}} if n else {"is_gateway": True})
        for n, name in enumerate(NAMES)
    ]
    links = [
        {"source": f"02b0{a}", "target": f"02b0{b}", "type": "wifi" if a else "vpn"}
        | {"source_tq": 1, "target_tq": 1}
        for a, b in [(0, 1), (1, 2), (2, 3), (0, 4)]
    ]
    Path(path).write_text(json.dumps({"nodes": nodes, "links": links}))
    return path


@pytest.fixture
def town(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    return write_map("town.json")


def test_the_first_screen_is_advice_by_name(cli, town):
    result = cli("analyze", town)
    lines = (result.err + result.out).splitlines()
    assert len(lines) <= 30 and result.out.startswith("Is the network in one piece?")
    assert "  - Church cuts off 2 nodes (5 clients)" in lines
    assert "  - Farm – Shop, 111 m: keeps 2 nodes online if Church fails" in lines
    assert "Attic" not in result.out and "ritical" not in result.out
    assert (
        "None helps between nodes within 0.1 km" in cli("analyze", town, "--max-distance=0.1").out
    )


def test_documents_have_the_loads_and_cuts(cli, town):
    def table(kind):
        return list(csv.DictReader(io.StringIO(cli("analyze", town, "--format", kind).out)))

    church = cli.json("analyze", town)["nodes"]["02b01"]
    assert (church["uplink_cut"], church["position"], church["gateway"]) == (2, [53.001, 8], False)
    [row] = [row for row in table("csv") if row["label"] == "Church"]
    assert (row["clients_cut"], row["gateway_load"], row["latitude"]) == ("5", "2.0", "53.001")
    row = table("links-csv")[0]
    assert (row["target_label"], row["load"], row["uplink_cut"]) == ("Church", "6.0", "3")
    graph = nx.parse_graphml(cli("analyze", town, "--format", "graphml").out)
    assert graph.edges["02b00", "02b01"]["link_gateway_load"] == 3


def test_a_run_reports_the_same_link_loads(cli):
    def loads(*command):
        rows = cli.json(*command, "grid:2x3", "--gateway=0")["link_details"]
        return [row[field] for row in rows for field in ("load", "gateway_load")]

    assert loads("run", "--backend=sim") == pytest.approx(loads("analyze"))


def test_what_if_takes_names(cli, town):
    assert "2 nodes (5 clients): Mill, east and Farm." in cli("what-if", town, "--fail=Church").out
    flags = "--fail-link=Church,Mill, east", "--add-link=Farm,02b04,cost=2"
    text = cli("what-if", town, *flags).out
    assert "No running node." in text and "Shop: from 0.0 to 2.0" in text


def test_a_node_that_went_offline_has_vanished(cli, town):
    found = cli.json("compare", town, write_map("later.json", offline=(2,)))["findings"]
    assert [finding["nodes"] for finding in found] == [["02b02"], ["02b05"], ["02b03"], []]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "nothing to try"),
        (["--fail=Chruch"], "did you mean 'Church'"),
        (["--fail-link=Church"], "as A,B"),
        (["--fail-link=Church,Farm"], "there is no link"),
        (["--add-link=Farm,Attic"], "which is down"),
        (["--add-link=Farm,Farm"], "to itself"),
        (["--add-link=uplink,Shop"], "linked already"),
        (["--add-link=Farm,Shop,cost=-1"], "--add-link Farm,Shop,cost=-1: "),
    ],
)
def test_bad_changes_are_refused(cli, town, flags, cause):
    assert cause in cli("what-if", town, *flags, status=2).err


@pytest.mark.parametrize(
    "command",
    [
        ["analyze", "--json"],
        ["run", "--backend=sim", "--json"],
        ["what-if", "--fail=Church"],
        ["compare", "later.json"],
        ["export"],
    ],
    ids=lambda command: command[0],
)
def test_a_gateway_is_given_by_id_or_name(cli, town, command):
    name, *flags = command
    write_map("later.json", offline=(1,))
    by_name = cli(name, town, *flags, "--gateway=Farm").out
    assert by_name == cli(name, town, *flags, "--gateway=02b03").out != cli(name, town, *flags).out
    assert "did you mean 'Farm'" in cli(name, town, *flags, "--gateway=Fram", status=2).err


def test_an_id_comes_before_a_name_and_a_shared_name_is_refused():
    topology = load_topology("line:4")
    topology.labels = {"0": "1", "2": "Mill", "3": "Mill"}
    add_gateways(topology, ["1"])
    assert topology.gateways == {"1"}
    with pytest.raises(InputError, match="several nodes are called 'Mill'; give an id: 2, 3"):
        add_gateways(topology, ["Mill"])
    with pytest.raises(InputError, match="no node 'Zoo'; the nodes are '0', '1', '2', '3'"):
        add_gateways(topology, ["Zoo"])
