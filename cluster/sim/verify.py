"""The collector's checks, on a virtual clock."""

from collections.abc import Callable, Iterator
from typing import Any

from cluster.reference import Expected, reference
from cluster.sim.network import Simulation, is_released
from cluster.topology import Topology
from cluster.verify.checks import Mismatch, check, is_exact
from cluster.verify.radio import Costs, MeasuredLinks, reported_costs
from cluster.verify.wait import (
    Look,
    Progress,
    Verdict,
    betweenness_error,
    wait_until_exact,
    without_loop,
)
from meshnode.protocol import Node

STEP = 0.05
"""Simulated seconds between looks, and up to four times that in a large network."""

BAND_STEP = 1.0
"""Simulated seconds between looks at measured links, while one of them is outside its band."""

MAX_MISMATCHES = 10_000

BULKY = ("routes", "network")
"""Checked, but not kept: at 1,000 nodes they would be a gigabyte."""


def verify(
    simulation: Simulation,
    timeout: float,
    hold: float = 1.0,
    progress: Callable[[Progress], None] | None = None,
) -> Verdict:
    """Run until all nodes have been exact for `hold` simulated seconds, or until `timeout`.

    Where nodes measure their links, the rule is that of `cluster.verify.radio`.
    """
    topology = simulation.current()
    settings = [simulation.settings(node) for node in topology.nodes]
    if not settings:
        return Verdict(True, 0.0)
    traffic = {each.id: each.traffic for each in settings}
    mode, score = settings[0].mode, settings[0].score
    if simulation.radio:
        losses = simulation.conditions.losses
        links = MeasuredLinks(
            topology, mode, score, traffic, loss=simulation.air.loss, losses=losses
        )
        watch: _Watch = _MeasuredWatch(simulation, links)
    else:
        watch = _Watch(simulation, topology, reference(topology, mode, score, traffic))
    verdict = without_loop(wait_until_exact(watch, timeout, hold, progress))
    verdict.statuses = watch.statuses
    if verdict.converged:
        changed_at = max(node.changed_at for node in simulation.nodes().values())
        verdict.last_change = min(changed_at - watch.began, verdict.seconds)
    else:
        _explain(simulation, watch, verdict)
    return verdict


class _Watch:
    def __init__(self, simulation: Simulation, topology: Topology, expected: Expected) -> None:
        self.began = simulation.now
        self.statuses: dict[str, dict[str, Any]] = {}
        self._simulation = simulation
        self._costs = topology.costs
        self.expected = expected
        self._checked: dict[str, tuple[tuple[int, int], bool]] = {}
        self._since: float | None = None
        self._released: set[str] = set()

    async def look(self) -> Look:
        seconds, nodes = self._simulation.now - self.began, self._simulation.nodes()
        # A full check is dear, so none is made until all nodes have their links and are quiet.
        ready = sum(map(self._is_ready, nodes.values()))
        worth_checking = self._since is not None or ready == len(self._costs)
        self._released = _released(self._simulation) if worth_checking else set()
        if not (worth_checking and self._links_pass() and all(map(self._is_exact, nodes.values()))):
            self._since = None
        elif self._since is None:
            self._since = seconds
        error = None
        if self.expected.mode == "full" and self._since in (None, seconds):
            error = betweenness_error(
                self.expected, {k: n.router.betweenness for k, n in nodes.items()}
            )
        progress = Progress(seconds, len(self._costs), len(nodes), ready)
        return Look(progress, self._since, seconds, error)

    async def pause(self) -> None:
        self._simulation.run(STEP * min(max(1, len(self._costs) // 500), 4))

    def link_faults(self) -> list[Mismatch]:
        """What is wrong with the costs that the nodes have measured."""
        return []

    def _links_pass(self) -> bool:
        return True

    def _is_ready(self, node: Node) -> bool:
        return node.settled and node.neighbours.keys() == self._costs[node.id].keys()

    def _is_exact(self, node: Node) -> bool:
        version = node.boot, node.revision
        if self._checked.get(node.id, (None,))[0] != version:
            report = self._simulation.status(node, self._simulation.now)
            self._checked[node.id] = (
                version,
                is_exact(node.id, report, self.expected, self._released),
            )
            self.statuses[node.id] = _slim(report)
        return self._checked[node.id][1]


class _MeasuredWatch(_Watch):
    """The reference follows the costs that the nodes report."""

    def __init__(self, simulation: Simulation, links: MeasuredLinks) -> None:
        super().__init__(simulation, links.topology, links.expected({}))
        self._links = links
        self._passed: object = None  # the nodes' versions when their links last did
        self._again_at = self.began

    def link_faults(self) -> list[Mismatch]:
        reports = dict(self._reports())
        self._follow({key: reported_costs(report) for key, report in reports.items()})
        return [fault for key in reports for fault in self._links.check(key, reports[key])]

    def _links_pass(self) -> bool:
        simulation, costs = self._simulation, {}
        versions = [(node.boot, node.revision) for node in simulation.nodes().values()]
        if versions == self._passed:
            return True
        if simulation.now < self._again_at:
            return False
        for key, report in self._reports():
            if self._links.check(key, report):
                self._again_at = simulation.now + BAND_STEP
                return False
            costs[key] = reported_costs(report)
        self._passed = versions
        self._follow(costs)
        return True

    def _reports(self) -> Iterator[tuple[str, dict[str, Any]]]:
        simulation = self._simulation
        self._links.topology.qualities = simulation.current().qualities  # they may be drifting
        for key, node in simulation.nodes().items():
            yield key, simulation.status(node, simulation.now)

    def _follow(self, costs: Costs) -> None:
        if (expected := self._links.expected(costs)) is not self.expected:
            self.expected, self._since = expected, None
            self._checked.clear()

    def _is_ready(self, node: Node) -> bool:
        return node.settled  # a very weak link may be missing


def _released(simulation: Simulation) -> set[str]:
    return {key for key, host in simulation.hosts.items() if is_released(host.node)}


def _slim(report: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in report.items() if key not in BULKY}


def _explain(simulation: Simulation, watch: _Watch, verdict: Verdict) -> None:
    link_faults = watch.link_faults()
    verdict.mismatches += link_faults
    nodes, expected, released = simulation.nodes(), watch.expected, _released(simulation)
    for key in expected.nodes:
        if key not in nodes:
            verdict.mismatches.append(Mismatch(key, "process", "running", "it has not started"))
            continue
        report = simulation.status(nodes[key], simulation.now)
        verdict.statuses[key] = _slim(report)
        if len(verdict.mismatches) < MAX_MISMATCHES:
            found = check(key, report, expected, released)
            verdict.mismatches += [each for each in found if each not in link_faults]
