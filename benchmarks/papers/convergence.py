"""Maccari et al., Figure 2, and Crescenzi et al., Theorem 1: rounds against the diameter."""

from argparse import Namespace
from random import Random
from statistics import fmean

import networkx as nx

from benchmarks.papers.lockstep import Trace, trace
from benchmarks.papers.networks import MODELS, graph_of
from benchmarks.papers.output import Figure, figure, progress, table
from cluster.errors import InputError
from cluster.topology import Topology, load_topology

DIAMETERS = range(3, 8)
TRIES = 5000

TIMES = {
    "routes": "Routes (T_NH)",
    "own_load": "Own load (T_sl)",
    "own_betweenness": "Own betweenness",
    "all_loads": "All loads (T_l)",
}

Results = dict[str, dict[int, list[Trace]]]


def with_diameter(model: str, nodes: int, diameter: int, rng: Random) -> Topology:
    """Draw graphs until a connected one has this diameter, denser after one that is too wide."""
    degree = 4.0
    for _ in range(TRIES):
        density = f"m={max(1, round(degree / 2))}" if model == "ba" else f"degree={degree:.3f}"
        topology = load_topology(f"{model}:{nodes},{density}", seed=rng.getrandbits(32))
        graph = graph_of(topology)
        found = nx.diameter(graph, usebounds=True) if nx.is_connected(graph) else None
        if found == diameter:
            return topology
        # Most sparse graphs fall apart, so that must not push as hard as a wrong diameter.
        degree *= 1.002 if found is None else 1.1 if found > diameter else 0.9
        degree = min(max(degree, 2), nodes - 1)
    raise InputError(f"found no {MODELS[model]} graph of {nodes} nodes and diameter {diameter}")


def measure(options: Namespace) -> Results:
    rng, results = Random(options.seed), Results()
    for model, name in MODELS.items():
        for diameter in DIAMETERS:
            progress(f"{name}, diameter {diameter}")
            results.setdefault(name, {})[diameter] = [
                trace(with_diameter(model, options.nodes, diameter, rng))
                for _ in range(options.graphs)
            ]
    return results


def _mean(traces: list[Trace], time: str) -> float:
    return fmean(getattr(each, time) for each in traces)


def show(results: Results) -> Figure:
    table(
        "Rounds until exact: the mean, and the worst in brackets",
        [
            {
                "Model": name,
                "D": diameter,
                **{
                    label: f"{_mean(traces, time):.1f} ({max(getattr(t, time) for t in traces)})"
                    for time, label in TIMES.items()
                },
                "2D + 1": 2 * diameter + 1,
                "3D − 2": 3 * diameter - 2,
            }
            for name, by_diameter in results.items()
            for diameter, traces in by_diameter.items()
        ],
    )
    traces = [each for model in results.values() for group in model.values() for each in group]
    within = sum(each.own_betweenness <= 2 * each.diameter + 1 for each in traces)
    print(f"Own betweenness is exact within 2D + 1 on {within} of {len(traces)} graphs.")
    print(f"A full window delayed routes {sum(each.stalls for each in traces)} times.")
    print("Maccari et al. have T_NH at about D and T_l below 3D − 2. On Erdős-Rényi graphs")
    print("with D = 7 their worst T_NH is 6 and their worst T_sl 10.")

    drawing, panels = figure(1, len(results))
    for axes, (name, by_diameter) in zip(panels, results.items(), strict=True):
        ds = list(by_diameter)
        for (time, label), marker in zip(TIMES.items(), "osx^", strict=True):
            means = [_mean(group, time) for group in by_diameter.values()]
            axes.plot(ds, means, marker=marker, label=label)
        axes.plot(ds, [2 * d + 1 for d in ds], "k--", label="2D + 1 (Crescenzi, own betweenness)")
        axes.plot(ds, [3 * d - 2 for d in ds], "k:", label="3D − 2 (Maccari, all loads)")
        axes.set(title=name, xlabel="diameter D", ylabel="rounds", xticks=ds)
        axes.set(ylim=(0, None), yticks=range(0, 3 * ds[-1] + 2, 5))
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return drawing
