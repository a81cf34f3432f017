"""Crescenzi et al., Figure 1: the error of betweenness against time."""

from argparse import Namespace
from collections import Counter

from benchmarks.papers.lockstep import Trace, trace
from benchmarks.papers.networks import real_networks
from benchmarks.papers.output import Figure, figure, progress, table
from cluster.topology import load_topology

AMOUNTS = {"held back": True, "sent at once": False}

Results = dict[str, dict[str, Trace]]


def measure(options: Namespace) -> Results:
    spec = f"ba:{options.nodes}"
    topologies = {spec: load_topology(spec, seed=options.seed)}
    if options.data:
        topologies |= real_networks(options.data, options.networks)
    results = {}
    for name, topology in topologies.items():
        progress(name)
        results[name] = {label: trace(topology, hold) for label, hold in AMOUNTS.items()}
    return results


def _exact_share(run: Trace, rounds: float) -> float:
    return sum(first <= rounds for first in run.exact_from.values()) / len(run.exact_from)


def show(results: Results) -> Figure:
    table(
        "Own betweenness in lock-step rounds",
        [
            {
                "Network": name,
                "Amounts": amounts,
                "D": run.diameter,
                "Error after D": f"{run.errors[run.diameter]:.0%}",
                "Nodes exact after 1.5 D": f"{_exact_share(run, 1.5 * run.diameter):.0%}",
                "All exact after": run.own_betweenness,
                "2D + 1": 2 * run.diameter + 1,
                "Window stalls": run.stalls,
            }
            for name, runs in results.items()
            for amounts, run in runs.items()
        ],
    )
    print("The paper, on 3,011 nodes with D = 9: an error of 10% to 15% after D rounds, a large")
    print("majority of nodes exact after 1.5 D, and all within 2D + 1.")

    drawing, panels = figure(2, len(results))
    for column, (name, runs) in enumerate(results.items()):
        top, bottom = panels[column], panels[len(results) + column]
        for shift, (amounts, run) in zip((-0.2, 0.2), runs.items(), strict=True):
            top.plot([100 * error for error in run.errors], label=f"amounts {amounts}")
            counts = Counter(run.exact_from.values())
            bottom.bar([first + shift for first in counts], list(counts.values()), 0.4)
        bound = 2 * run.diameter + 1
        top.plot([run.diameter] * 2, [10, 15], "k", linewidth=5, label="the paper, after D rounds")
        for axes in (top, bottom):
            axes.axvline(bound, color="k", linestyle="--", label="2D + 1")
            axes.set_xlim(0, max(bound, *(each.own_betweenness for each in runs.values())) + 1)
            axes.locator_params(integer=True)
        top.set(title=f"{name}, D = {run.diameter}", ylabel="relative L2 error (%)")
        bottom.set(xlabel="round", ylabel="nodes that become exact")
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return drawing
