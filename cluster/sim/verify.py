"""The collector's checks, on a virtual clock."""

from collections.abc import Callable
from typing import Any

from cluster.reference import Expected, reference
from cluster.sim.network import Simulation
from cluster.verify.checks import Mismatch, check, is_exact
from cluster.verify.collector import Progress, Verdict, betweenness_error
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
    began, verdict = simulation.now, Verdict(False, 0.0)
    checked: dict[str, tuple[tuple[int, int], bool]] = {}

    def exact(node: Node) -> bool:
        version = node.boot, node.revision
        if checked.get(node.id, (None,))[0] != version:
            report = simulation.status(node, simulation.now)
            checked[node.id] = version, is_exact(node.id, report, expected)
            verdict.statuses[node.id] = _slim(report)
        return checked[node.id][1]

    since: float | None = None
    while True:
        seconds, nodes = simulation.now - began, simulation.nodes()
        # A full check is dear, so none is made until all nodes have their links and are quiet.
        ready = sum(
            node.settled and node.neighbours.keys() == topology.costs[key].keys()
            for key, node in nodes.items()
        )
        worth_checking = since is not None or ready == len(settings)
        if not (worth_checking and all(map(exact, nodes.values()))):
            since = None
        elif since is None:
            since = seconds
        if expected.mode == "full" and (since is None or since == seconds):
            error = betweenness_error(expected, {k: n.router.betweenness for k, n in nodes.items()})
            if not verdict.errors or verdict.errors[-1][1] != error:
                verdict.errors.append((seconds, error))
        if progress:
            progress(Progress(seconds, len(settings), len(nodes), ready))
        if since is not None and seconds >= since + hold:
            verdict.converged, verdict.seconds = True, since
            verdict.last_change = min(max(n.changed_at for n in nodes.values()) - began, since)
            return verdict
        if since is None and seconds >= timeout:
            verdict.seconds = seconds
            _explain(simulation, expected, verdict)
            return verdict
        simulation.run(STEP * min(max(1, len(settings) // 500), 4))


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
