"""Maccari et al., Table III: the loss that tuned timers save at equal overhead."""

from argparse import Namespace
from dataclasses import dataclass
from random import Random

import networkx as nx

from benchmarks.papers import failures
from benchmarks.papers.networks import graph_of, real_networks
from benchmarks.papers.output import Figure, figure, progress, table
from cluster.errors import InputError
from cluster.reference import reference
from cluster.topology import Topology

PAPER = {
    "Interoute": (63, 0.0837),
    "Ion": (58, 0.0310),
    "GtsCe": (98, 0.0605),
    "TataNld": (68, 0.0734),
    "Ninux": (17, 0.1065),
    "FFGraz": (19, 0.1311),
    "Auerbach": (70, 0.1129),
    "Adorf": (65, 0.1327),
}
"""N_f and the loss reduction."""

TUNED = ("centrality", "repair")


@dataclass
class Variant:
    hello_rate: float
    waiting: dict[str, float]
    """For all N_f nodes: the pair-seconds lost until the next hello is due."""
    losses: dict[str, float]
    """For the sample: all the pair-seconds lost."""


@dataclass
class Result:
    chances: dict[str, float]
    variants: dict[str, Variant]

    def total(self, timers: str) -> float:
        """Estimate the loss over all N_f failures. Only what follows the wait needs sampling."""
        variant = self.variants[timers]
        return sum(variant.waiting.values()) + sum(
            (variant.losses[node] - variant.waiting[node]) / chance
            for node, chance in self.chances.items()
        )

    def reduction(self, timers: str) -> float:
        """Equation 3."""
        return 1 - self.total(timers) / self.total("uniform")

    def model(self, timers: str) -> float:
        """The same, if a failure were repaired the moment that a hello is missed."""
        tuned, uniform = (sum(self.variants[t].waiting.values()) for t in (timers, "uniform"))
        return 1 - tuned / uniform


def candidates(topology: Topology) -> dict[str, float]:
    """The paper's N_f nodes, with their load: those that carry traffic and can be avoided."""
    cut_points = set(nx.articulation_points(graph_of(topology)))
    return {
        node: values["load"]
        for node, values in reference(topology).nodes.items()
        if values["load"] > 0 and node not in cut_points
    }


def compare(topology: Topology, count: int | None, seed: int) -> Result:
    if not (loads := candidates(topology)):
        raise InputError(f"{topology.name}: no failure can be routed around")
    result = Result(failures.sample(loads, count or len(loads), Random(seed)), {})
    for timers in ("uniform", *TUNED):
        simulation = failures.at_rest(topology, timers, seed)
        rate, nodes = failures.hello_rate(simulation), simulation.nodes()
        # 2 · load ordered pairs wait for half the time between two hellos.
        gaps = {key: node.schedule.interval / node.schedule.turns for key, node in nodes.items()}
        waiting = {node: load * gaps[node] for node, load in loads.items()}
        losses = {node: failures.loss_in_a_copy(simulation, node) for node in result.chances}
        result.variants[timers] = Variant(rate, waiting, losses)
    return result


def measure(options: Namespace) -> dict[str, Result]:
    results = {}
    for name, topology in real_networks(options.data, options.networks).items():
        progress(name)
        results[name] = compare(topology, None if options.all else options.failures, options.seed)
    return results


def show(results: dict[str, Result]) -> Figure:
    table(
        "Loss reduction against uniform timers",
        [
            {
                "Network": name,
                "N_f (paper)": f"{len(r.variants['uniform'].waiting)} ({PAPER[name][0]})",
                "Frozen": len(r.chances),
                "Paper": f"{PAPER[name][1]:.2%}",
                **{timers: f"{r.reduction(timers):.1%}" for timers in TUNED},
                **{f"Model, {timers}": f"{r.model(timers):.1%}" for timers in TUNED},
                "Hellos/s": " / ".join(f"{v.hello_rate:.3f}" for v in r.variants.values()),
            }
            for name, r in results.items()
        ],
    )
    for timers in TUNED:
        below = [name for name, r in results.items() if r.reduction(timers) < PAPER[name][1]]
        print(f"{timers} is below the paper on: {', '.join(below) or 'none'}")

    drawing, (axes,) = figure(1, 1)
    places = range(len(results))
    heights = [100 * PAPER[name][1] for name in results]
    axes.bar([x - 0.27 for x in places], heights, 0.27, color="0.65", label="the paper (babeld)")
    for column, timers in enumerate(TUNED):
        xs = [x + 0.27 * column for x in places]
        axes.bar(xs, [100 * r.reduction(timers) for r in results.values()], 0.27, label=timers)
        model = [100 * r.model(timers) for r in results.values()]
        axes.plot(xs, model, "k_", markersize=12, label="detection-only model" if column else None)
    axes.set_xticks(places, list(results))
    axes.set(ylabel="loss reduction (%)")
    drawing.legend(loc="outside upper center", ncols=4)
    return drawing
