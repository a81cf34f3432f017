"""What the silent failure of one node costs, in broken pair-seconds."""

import os
import pickle
import traceback
from collections.abc import Callable, Mapping
from random import Random

from benchmarks.race.score import Score
from cluster.errors import ClusterError
from cluster.model.faults import FailNode
from cluster.sim import Simulation
from cluster.sim.network import Host
from cluster.topology import Topology
from meshnode.protocol import Node, Settings

WARM_UP = 30.0
"""Seconds for the values to converge and the timers to reach their targets."""

PATIENCE = 30.0
STEP = 0.02


def at_rest(topology: Topology, timers: str, seed: int) -> Simulation:
    simulation = Simulation(topology, lambda node: Settings(node, timers=timers), seed=seed)
    simulation.run(WARM_UP)
    for key, node in simulation.nodes().items():
        if not node.settled or node.schedule.interval != 1 / node.hello_rate:
            raise ClusterError(f"{topology.name}: {key} is not at rest after {WARM_UP:g} s")
    return simulation


def hello_rate(simulation: Simulation, seconds: float = 40.0) -> float:
    """Count the hellos per second and link direction."""
    before = simulation.counters()["hellos_sent"]
    simulation.run(seconds)
    sent = simulation.counters()["hellos_sent"] - before
    return sent / seconds / (2 * simulation.topology.link_count)


def loss(simulation: Simulation, victim: str, phase: float = 0.5) -> float:
    """Freeze a node `phase` of the way to its next hello, and run until all pairs are delivered.

    As in the kernel, a lost route keeps its last next hops for a while.
    """
    nodes = simulation.nodes()
    failing = nodes.pop(victim)
    schedule, linger = failing.schedule, failing.settings.timing.linger
    simulation.run(schedule.hello_at + phase * schedule.interval / schedule.turns - simulation.now)
    simulation.apply(FailNode(victim, "frozen"))
    began = simulation.now
    score = Score(nodes, lambda node, destination: _next_hops(nodes[node], destination), began)
    changes: list[tuple[float, str, str, list[str]]] = []
    expiries: dict[tuple[str, str], float] = {}

    def watch(host: Host) -> None:
        node = nodes[host.id]
        for destination in node.moved():
            if hops := _next_hops(node, destination):
                expiries.pop((host.id, destination), None)
                changes.append((simulation.now, host.id, destination, hops))
            else:
                expiries.setdefault((host.id, destination), simulation.now + linger)

    for node in nodes.values():
        node.moved()
    simulation.on_step = watch
    while score.broken:
        if simulation.now - began > PATIENCE:
            raise ClusterError(f"no repair within {PATIENCE:g} s of the failure of {victim}")
        simulation.run(STEP)
        for route in [route for route, when in expiries.items() if when <= simulation.now]:
            changes.append((expiries.pop(route), *route, []))
        score.take(sorted(changes, key=lambda change: change[0]))
        changes.clear()
    simulation.on_step = None
    return score.pair_seconds(simulation.now)


def _next_hops(node: Node, destination: str) -> list[str]:
    route = node.router.routes.get(destination)
    return [hop.id for hop in route.next_hops] if route else []


def loss_in_a_copy(simulation: Simulation, victim: str, phase: float = 0.5) -> float:
    """Leave the simulation as it is, which spares a cold start per failure."""
    return _forked(lambda: loss(simulation, victim, phase))


def _forked(work: Callable[[], float]) -> float:
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            try:
                outcome: float | ClusterError = work()
            except ClusterError as error:
                outcome = error
            os.write(writer, pickle.dumps(outcome))
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    outcome = pickle.loads(answer) if answer else ClusterError("a forked simulation died")
    if isinstance(outcome, ClusterError):
        raise outcome
    return outcome


def sample(sizes: Mapping[str, float], count: int, rng: Random) -> dict[str, float]:
    """Draw `count` keys with chances that follow their sizes, and return each one's chance.

    The keys are lined up by size and cut into strata of equal total size, and one is drawn from
    each. A key that would fill a stratum is taken for certain. So Σ value / chance over the sample
    is an unbiased estimate of the total of any value (Horvitz and Thompson).
    """
    rest = sorted(sizes, key=lambda key: (-sizes[key], key))
    if count >= len(rest):
        return dict.fromkeys(rest, 1.0)
    chances: dict[str, float] = {}
    while sizes[rest[0]] > (stratum := sum(map(sizes.__getitem__, rest)) / (count - len(chances))):
        chances[rest.pop(0)] = 1.0
    mark = rng.random() * stratum
    for key in rest:
        mark -= sizes[key]
        if mark < 0:
            chances[key] = sizes[key] / stratum
            mark += stratum
    return chances
