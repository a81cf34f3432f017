"""Radio links in labs: both halves of the check can fail, and the backends really lose frames."""

import json
import math
import re
from pathlib import Path

import pytest

import cluster
from cluster.backends.sim import SimBackend
from cluster.model.settings import Settings
from cluster.report.links import links_of, reported_details
from cluster.topology import load_topology
from cluster.topology.radio import on_the_air
from cluster.verify.account import read_account
from cluster.verify.collector import collect
from cluster.verify.radio import MeasuredLinks, band
from cluster.verify.survey import gather, judge
from meshnode.cost import UNIT
from meshnode.protocol import DOUBT
from tests.lab.helpers import cli, need_netns  # noqa: F401

ROOFTOPS = str(Path(__file__).resolve().parents[2] / "topologies/rooftops.edges")
TRUTH = on_the_air(load_topology(ROOFTOPS))


@pytest.fixture(autouse=True)
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))


class Snapshot:
    """Nodes that keep saying the same."""

    def __init__(self, statuses):
        self.statuses = statuses

    async def status(self, node):
        return self.statuses[node]

    async def pulse(self, node):
        return self.statuses[node] | {"settled": True}

    def died(self, node):
        return None


async def snapshot(topology=TRUTH, seed=0):
    backend = SimBackend(topology, Settings(radio=True), seed=seed)
    assert await backend.verify(400)
    return {node: await backend.status(node) for node in topology.nodes}


def verify(statuses, timeout=0.5):
    measured = MeasuredLinks(TRUTH)
    return collect(Snapshot(statuses), TRUTH, timeout=timeout, hold=0.1, measured=measured)


def test_the_band():
    assert band(1) == (1, pytest.approx(1.6))
    assert band(0.5) == pytest.approx((1.25, 3.2))
    assert band(0.1) == (5, math.inf)


def faults(cost, truth=TRUTH, loss=0, **link):
    """Judge the hall's link to the tower, whose true ETX is 5."""
    row = {"cost": cost, "links": [{"type": "wireless", "cost": cost, **link}]}
    found = MeasuredLinks(truth, loss=loss).check("hall", {"neighbours": {"tower": row}})
    return [each.field.partition("].")[2] for each in found if "[tower]" in each.field]


def test_each_rule_for_a_link():
    assert faults(5) == faults(3.2) == faults(9.9) == []
    assert faults(1) == faults(3) == faults(10.1) == ["cost"]
    assert faults(5 + DOUBT / UNIT, doubted=True) == []
    assert faults(1 + DOUBT / UNIT, doubted=True) == faults(5 + DOUBT / UNIT) == ["cost"]
    assert faults(4, on_probation=True) == ["on_probation"]
    assert faults(5, type="wired") == ["type"]
    assert faults(1.2, measured_by="unicast") == [] != faults(5, measured_by="unicast")
    assert faults(20, loss=0.5) == [] != faults(5, loss=0.5)


def test_only_a_link_that_barely_works_may_be_absent():
    assert faults(None) == [""]
    assert "tower" in MeasuredLinks(TRUTH).in_force({}).costs["hall"]
    weak = TRUTH.copy()
    weak.qualities["hall", "tower"] = 0.2
    assert faults(None, weak) == []
    assert "tower" not in MeasuredLinks(weak).in_force({}).costs["hall"]


def test_a_reference_is_computed_once_for_a_set_of_costs():
    measured = MeasuredLinks(TRUTH)
    first = measured.expected({"hall": {"tower": 5 * UNIT, "office": 9 * UNIT}})
    assert first.neighbours["hall"] == {"tower": 5 * UNIT, "school": UNIT, "office": UNIT}
    assert measured.expected({}) is not first
    assert measured.expected({"hall": {"tower": 5 * UNIT}}) is first


async def test_values_must_be_exact_for_the_reported_costs():
    statuses = await snapshot()
    assert statuses["hall"]["routes"]["tower"]["next_hops"] == ["school"]
    assert await verify(statuses, timeout=30)
    statuses["school"]["betweenness"] += 1e-6
    verdict = await verify(statuses)
    assert [(m.node, m.field) for m in verdict.mismatches] == [("school", "betweenness")]


async def test_nodes_that_are_exact_for_costs_far_from_the_truth_fail():
    clean = TRUTH.copy()
    clean.qualities = dict.fromkeys(TRUTH.qualities, 1.0)
    verdict = await verify(await snapshot(clean))
    assert not verdict
    assert "node hall: neighbours[tower].cost is 1.0, expected 3.12 to 10" in map(
        str, verdict.mismatches
    )
    assert all(m.field.startswith("neighbours[") for m in verdict.mismatches)


async def test_collect_takes_costs_that_move_between_its_looks():
    worse = TRUTH.copy()
    worse.qualities["hall", "school"] = 0.4
    looks = [await snapshot(), await snapshot(worse)]

    class Place:
        def __init__(self, node):
            self.text, self.answers = node, iter([look[node] for look in looks])

        async def ask(self, command):
            return next(self.answers)

    survey, _ = await gather([Place(node) for node in TRUTH.nodes], 30, lambda progress: None)
    assert survey.verified and survey.topology.qualities["hall", "school"] < 0.7
    first = judge({node: read_account(status) for node, status in looks[0].items()})
    assert first.topology.costs != survey.topology.costs


def test_a_link_is_reported_from_both_ends():
    def end(other, **link):
        return {"neighbours": {other: {"cost": link["cost"], "links": [link]}}}

    statuses = {
        "hall": end("tower", type="wireless", quality_in=0.4, cost=5, round_trip=0.002),
        "tower": end("hall", type="wired", quality_in=0.5, cost=1),
    }
    row = reported_details(TRUTH, links_of(statuses, TRUTH))[0]
    assert list(row.values())[:8] == ["hall", "tower", "wireless/wired", 0.5, 0.4, 0.002, 5, 1]


def test_run_reports_links_and_the_costs_in_force(cli):  # noqa: F811
    command = "run", ROOFTOPS, "--radio", "--backend", "sim"
    rows = {(row["source"], row["target"]): row for row in cli.json(*command)["link_details"]}
    assert [rows[ends]["type"] for ends in (("hall", "office"), ("gateway", "office"))] == [
        "wired",
        "tunnel",
    ]
    assert rows["hall", "tower"]["cost_out"] > 3 and rows["hall", "tower"]["quality_in"] < 0.7
    links = json.loads(cli(*command, "--format", "netjson").out)["links"]
    assert links[0]["cost"] == rows["hall", "tower"]["cost_out"]
    assert "no radio to run" in cli("run", "ring:4", "--radio", status=2).err


def pair(quality, back):
    topology = load_topology("line:2")
    topology.qualities = {("0", "1"): quality, ("1", "0"): back}
    return topology


async def test_a_faint_link_is_left_out():
    async with cluster.launch(pair(0.1, 1), "sim", radio=True) as net:
        assert await net.verify() and net.topology.link_count == 0
        assert "left out 1 link with a quality of 0.1 or less" in net.topology.notices[0]


async def test_processes_measure_what_retries_leave_also_after_a_restart():
    async with cluster.launch(pair(0.15, 1), radio=True, hello=0.05, timeout=90) as net:
        first = await net.verify()
        await net.fail(0)
        await net.restore()
        for verdict in first, await net.verify():
            link = verdict.statuses["0"]["neighbours"]["1"]["links"][0]
            assert link["measured_by"] == "unicast" and link["cost"] > 1.3


async def test_namespaces_lose_data_too():
    need_netns()
    async with cluster.launch(pair(0.3, 1), "netns", radio=True, hello=0.05, timeout=90) as net:
        link = (await net.verify()).statuses["1"]["neighbours"]["0"]["links"][0]
        assert link["measured_by"] == "multicast" and link["quality_in"] < link["quality_out"]
        address = json.loads((await net.exec(1, "ip", "-j", "-6", "addr", "show", "to0")).stdout)
        # A link-local address needs no route, so only the link can lose these.
        for target, delivery in (address[0]["addr_info"][0]["local"], 0.76), ("ff02::1", 0.3):
            ping = "ping", "-q", "-L", "-c", "1000", "-i", "0.001", "-W", "0.1", f"{target}%to1"
            received = re.search(r"(\d+) received", (await net.exec(0, *ping)).stdout)[1]
            assert int(received) / 1000 == pytest.approx(delivery, abs=0.08)
