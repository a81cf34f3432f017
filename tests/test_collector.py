import asyncio
import json
import math
from collections import Counter

import pytest

from cluster.reference import FIELDS, reference
from cluster.verify import collector
from cluster.verify.checks import check
from cluster.verify.collector import collect
from tests.reference.helpers import exact_status, network

TOPOLOGY = network("a b, b c, c d, d a, d e 2 3, x y")
EXPECTED = reference(TOPOLOGY)
DELETE = object()


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(collector, "POLL", 0.004)
    monkeypatch.setattr(collector, "GRACE", 0.01)


@pytest.fixture(autouse=True)
async def virtual_time():
    """The loop's clock jumps to the next timer and otherwise creeps, however busy the machine."""
    loop = asyncio.get_running_loop()
    now, select = 0.0, loop._selector.select

    def jump(timeout):
        nonlocal now
        now += timeout or 1e-6
        return select(timeout and 0)  # with no timer, it waits for the reference's thread

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(loop, "time", lambda: now)
        patch.setattr(loop._selector, "select", jump)
        yield


class Fake:
    """An exact network. `script` runs before each pulse of node a, given the pulse's number."""

    def __init__(self, expected=EXPECTED, script=None):
        self.statuses = {node: exact_status(node, expected) for node in expected.nodes}
        self.script = script
        self.pulses, self.fetches = Counter(), Counter()
        self.silent, self.frozen, self.dead = set(), set(), {}

    def change(self, **values):
        self.statuses["a"] = self.statuses["a"] | {"revision": self.statuses["a"]["revision"] + 1}
        self.statuses["a"] |= values

    async def answer(self, node):
        if node in self.frozen:
            await asyncio.Event().wait()
        return None if node in self.silent else self.statuses[node]

    async def pulse(self, node):
        self.pulses[node] += 1
        if node == "a" and self.script:
            self.script(self, self.pulses[node])
        status = await self.answer(node)
        return status and {key: status[key] for key in ("id", "boot", "revision", "settled")}

    async def status(self, node):
        self.fetches[node] += 1
        return await self.answer(node)

    def died(self, node):
        return self.dead.get(node)


def faults(verdict):
    return [(mismatch.node, mismatch.field) for mismatch in verdict.mismatches]


def altered(path, value):
    place = status = exact_status("a", EXPECTED)
    *parents, last = path.split(".")
    for key in parents:
        place = place[key]
    if value is DELETE:
        del place[last]
    else:
        place[last] = value
    return status


@pytest.mark.parametrize("value", [DELETE, None, math.nan, math.inf, 10**400, "?", True, [], 77.5])
def test_any_wrong_value_anywhere_is_one_mismatch(value):
    paths = {name: name for name in (*FIELDS, "id", "mode", "score", "traffic", "critical_nodes")}
    paths |= {name: name for name in ("neighbours", "routes", "network")}
    paths |= {f"network.e.{name}": f"network[e].{name}" for name in (*FIELDS, "traffic")}
    paths |= {f"{name}.b": f"{name}[b]" for name in ("neighbours", "routes", "network")}
    paths |= {f"routes.b.{name}": f"routes[b].{name}" for name in ("distance", "next_hops")}
    paths |= {"neighbours.b.cost": "neighbours[b].cost"}
    for path, field in paths.items():
        [mismatch] = check("a", altered(path, value), EXPECTED)
        assert mismatch.field == field
        assert field in str(mismatch)
        assert json.loads(json.dumps(mismatch.as_json(), allow_nan=False))["field"] == field


@pytest.mark.parametrize(
    ("path", "value", "field"),
    [
        ("neighbours.c", {"cost": 1.0}, "neighbours[c]"),
        ("routes.x", {"distance": 1.0, "next_hops": ["b"]}, "routes[x]"),
        ("network.x", EXPECTED.nodes["x"], "network[x]"),
        ("routes.c.next_hops", ["b"], "routes[c].next_hops"),
        ("routes.b.next_hops", ["b", "d"], "routes[b].next_hops"),
        ("routes.e.distance", 4.0, "routes[e].distance"),  # the cost of the way back
        ("critical_nodes", EXPECTED.critical_nodes, "critical_nodes"),
        ("error", "busy", "status"),
    ],
)
def test_plausible_mistakes(path, value, field):
    assert [m.field for m in check("a", altered(path, value), EXPECTED)] == [field]


@pytest.mark.parametrize(("error", "count"), [(5e-10, 0), (2e-9, 1)])
def test_the_tolerance_is_relative_and_absolute_near_zero(error, count):
    assert len(check("a", altered("routes.e.distance", 3 * (1 + error)), EXPECTED)) == count
    assert len(check("a", altered("network.e.load", error), EXPECTED)) == count


@pytest.mark.parametrize(
    "settings", [{}, {"mode": "local"}, {"score": "size"}, {"traffic": {"a": 3}}]
)
async def test_an_exact_network_is_fetched_once(settings):
    fake, seen = Fake(reference(TOPOLOGY, **settings)), []
    verdict = await collect(fake, TOPOLOGY, hold=0.05, progress=seen.append, **settings)
    assert verdict.converged and not verdict.mismatches
    assert verdict.statuses == fake.statuses
    assert set(fake.fetches.values()) == {1}
    assert seen[-1].total == seen[-1].answering == seen[-1].exact == 7
    assert seen[-1].seconds >= verdict.seconds + 0.05


async def test_a_node_that_reports_a_wrong_value_is_rejected():
    fake = Fake()
    fake.change(betweenness=99.0)
    verdict = await collect(fake, TOPOLOGY, timeout=0.05, hold=0)
    assert not verdict.converged
    assert faults(verdict) == [("a", "betweenness")]
    assert verdict.statuses["a"]["betweenness"] == 99.0


@pytest.mark.parametrize("change", [{}, {"settled": False}, {"boot": 2, "revision": 1}])
async def test_values_that_go_wrong_during_the_hold(change):
    fake = Fake(script=lambda fake, pulse: pulse == 4 and fake.change(lbc=9.0, **change))
    verdict = await collect(fake, TOPOLOGY, timeout=0.05, hold=60)
    assert not verdict.converged
    assert faults(verdict) == [("a", "lbc")]


@pytest.mark.parametrize("lapse", [True, False])
async def test_the_hold_starts_again_only_after_a_lapse(lapse):
    seen, changed_at = [], []

    def script(fake, pulse):
        if pulse in (4, 5):
            changed_at.append(seen[-1].seconds)
            right = EXPECTED.nodes["a"]["lbc"]
            fake.change(lbc=9.0 if lapse and pulse == 4 else right)

    verdict = await collect(Fake(script=script), TOPOLOGY, hold=0.3, progress=seen.append)
    assert verdict.converged
    assert (verdict.seconds > changed_at[-1]) == lapse


async def test_a_node_that_falls_silent_during_the_hold():
    fake = Fake(script=lambda fake, pulse: pulse == 4 and fake.silent.add("a"))
    verdict = await collect(fake, TOPOLOGY, timeout=0.05, hold=60)
    assert [str(mismatch) for mismatch in verdict.mismatches] == ["node a: does not answer"]


@pytest.mark.parametrize(("sample", "fetches"), [(None, 1), (0, 6)])
async def test_unsettled_nodes_are_fetched_only_when_sampled(monkeypatch, sample, fetches):
    monkeypatch.setattr(collector, "UNSETTLED_FETCH", 60)
    right = EXPECTED.nodes["a"]["betweenness"]

    def script(fake, pulse):
        if pulse <= 6:
            fake.change(settled=pulse == 6, betweenness=right + 6 - pulse)

    fake = Fake(script=script)
    verdict = await collect(fake, TOPOLOGY, hold=0, sample=sample)
    assert verdict.converged and fake.fetches["a"] == fetches
    assert (verdict.errors[0][1], verdict.errors[-1][1]) == (1.0, 0.0)


async def test_a_node_that_never_settles_is_still_verified(monkeypatch):
    monkeypatch.setattr(collector, "UNSETTLED_FETCH", 0.02)
    fake = Fake()
    fake.change(settled=False)
    assert (await collect(fake, TOPOLOGY, hold=0)).converged


async def test_a_death_ends_the_run_at_once():
    fake = Fake(script=lambda fake, pulse: pulse == 3 and fake.dead.update(b="signal 9"))
    verdict = await collect(fake, TOPOLOGY, timeout=3600, hold=3600)
    assert not verdict.converged
    assert [str(mismatch) for mismatch in verdict.mismatches] == ["node b: died: signal 9"]


async def test_a_frozen_node_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(collector, "PATIENCE", 3600)
    fake = Fake(script=lambda fake, pulse: pulse == 10 and fake.dead.update(b="enough"))
    fake.frozen.add("b")
    verdict = await collect(fake, TOPOLOGY, hold=0)
    assert (fake.pulses["b"], faults(verdict)) == (1, [("b", "process")])
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_timeout_looks_afresh_and_names_frozen_nodes(monkeypatch):
    monkeypatch.setattr(collector, "PATIENCE", 0.02)
    fake = Fake(script=lambda fake, pulse: pulse == 2 and fake.change(dance=0, revision=1))
    fake.frozen.add("b")
    verdict = await collect(fake, TOPOLOGY, timeout=0.2)
    assert faults(verdict) == [("b", "status"), ("a", "dance")]


async def test_a_fault_in_the_observer_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        await collect(Fake(script=lambda *_: 1 / 0), TOPOLOGY)
