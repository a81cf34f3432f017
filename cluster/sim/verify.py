"""The collector's checks, on a virtual clock."""

from collections.abc import Callable
from typing import Any

from cluster.reference import Expected, reference
from cluster.sim.network import Simulation
from cluster.topology import Topology
from cluster.verify.checks import Mismatch, check, is_exact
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

MAX_MISMATCHES = 10_000

BULKY = ("routes", "network")
"""Checked, but not kept: at 1,000 nodes they would be a gigabyte."""


def verify(
    simulation: Simulation,
    timeout: float,
    hold: float = 1.0,
    progress: Callable[[Progress], None] | None = None,
) -> Verdict:
    """Run until all nodes have been exact for `hold` simulated seconds, or until `timeout`."""
    topology = simulation.current()
    settings = [simulation.settings(node) for node in topology.nodes]
    if not settings:
        return Verdict(True, 0.0)
    traffic = {each.id: each.traffic for each in settings}
    expected = reference(topology, settings[0].mode, settings[0].score, traffic)
    watch = _Watch(simulation, topology, expected)
    verdict = without_loop(wait_until_exact(watch, timeout, hold, progress))
    verdict.statuses = watch.statuses
    if verdict.converged:
        changed_at = max(node.changed_at for node in simulation.nodes().values())
        verdict.last_change = min(changed_at - watch.began, verdict.seconds)
    else:
        _explain(simulation, expected, verdict)
    return verdict


class _Watch:
    def __init__(self, simulation: Simulation, topology: Topology, expected: Expected) -> None:
        self.began = simulation.now
        self.statuses: dict[str, dict[str, Any]] = {}
        self._simulation = simulation
        self._costs = topology.costs
        self._expected = expected
        self._checked: dict[str, tuple[tuple[int, int], bool]] = {}
        self._since: float | None = None

    async def look(self) -> Look:
        seconds, nodes = self._simulation.now - self.began, self._simulation.nodes()
        # A full check is dear, so none is made until all nodes have their links and are quiet.
        ready = sum(
            node.settled and node.neighbours.keys() == self._costs[key].keys()
            for key, node in nodes.items()
        )
        worth_checking = self._since is not None or ready == len(self._costs)
        if not (worth_checking and all(map(self._is_exact, nodes.values()))):
            self._since = None
        elif self._since is None:
            self._since = seconds
        error = None
        if self._expected.mode == "full" and self._since in (None, seconds):
            error = betweenness_error(
                self._expected, {k: n.router.betweenness for k, n in nodes.items()}
            )
        progress = Progress(seconds, len(self._costs), len(nodes), ready)
        return Look(progress, self._since, seconds, error)

    async def pause(self) -> None:
        self._simulation.run(STEP * min(max(1, len(self._costs) // 500), 4))

    def _is_exact(self, node: Node) -> bool:
        version = node.boot, node.revision
        if self._checked.get(node.id, (None,))[0] != version:
            report = self._simulation.status(node, self._simulation.now)
            self._checked[node.id] = version, is_exact(node.id, report, self._expected)
            self.statuses[node.id] = _slim(report)
        return self._checked[node.id][1]


def _slim(report: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in report.items() if key not in BULKY}


def _explain(simulation: Simulation, expected: Expected, verdict: Verdict) -> None:
    nodes = simulation.nodes()
    for key in expected.nodes:
        if key not in nodes:
            verdict.mismatches.append(Mismatch(key, "process", "running", "it has not started"))
            continue
        report = simulation.status(nodes[key], simulation.now)
        verdict.statuses[key] = _slim(report)
        if len(verdict.mismatches) < MAX_MISMATCHES:
            verdict.mismatches += check(key, report, expected)
