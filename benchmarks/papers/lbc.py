"""Nanda and Kotz: Table 2, and how closely LBC follows global bridging centrality."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from statistics import StatisticsError, correlation
from typing import Any

from benchmarks.papers.networks import read, real_networks
from benchmarks.papers.output import Figure, figure, progress, table
from cluster.errors import ClusterError, InputError
from cluster.reference import reference
from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.topology import Topology
from meshnode.protocol import Settings
from meshnode.protocol.settings import Mode

BANK_WIRING = "bank-wiring.edges"

COLUMNS = {
    "betweenness": "Betweenness",
    "ego_betweenness": "Ego betweenness",
    "bridging_coefficient": "β",
    "bridging": "Bridging",
    "lbc": "LBC",
}
TABLE_2 = {
    "W5": (30, 4, 0.222, 6.667, 0.889, 1),
    "W7": (28.33, 4.33, 0.179, 5.074, 0.775, 2),
    **dict.fromkeys(("W1", "W3", "W4"), (3.75, 0.83, 0.140, 0.528, 0.117, 3)),
    "S1": (1.5, 0.25, 0.222, 0.333, 0.055, 6),
    **dict.fromkeys(("W8", "W9"), (0.33, 0.33, 0.223, 0.073, 0.073, 7)),
    "W2": (0.25, 0.25, 0.210, 0.052, 0.052, 9),
    **dict.fromkeys(("W6", "S4"), (0, 0, 0.476, 0, 0, 10)),
    "I1": (0, 0, 0.357, 0, 0, 10),
    **dict.fromkeys(("I3", "S2"), (0, 0, 0, 0, 0, 10)),
}
"""The `COLUMNS`, and then the rank, which the paper prints for both metrics."""

Values = Mapping[str, float]
Nodes = dict[str, dict[str, Any]]


@dataclass
class Results:
    bank_wiring: Nodes
    networks: dict[str, tuple[Values, Values]]
    """LBC, and bridging centrality."""


def simulated(topology: Topology, mode: Mode, seed: int) -> Nodes:
    simulation = Simulation(topology, lambda node: Settings(node, mode), seed=seed)
    verdict = verify(simulation, timeout=60, hold=0)
    if not verdict.converged:
        raise ClusterError(f"{topology.name}: the nodes did not converge")
    return verdict.statuses


def column(nodes: Nodes, metric: str) -> Values:
    return {node: values[metric] for node, values in nodes.items()}


def places(values: Values) -> dict[str, range]:
    """The places, from 1 for the highest, that each node shares with its equals."""
    rounded = {node: float(f"{value:.9g}") for node, value in values.items()}
    order = sorted(rounded.values(), reverse=True)
    firsts = {node: order.index(value) + 1 for node, value in rounded.items()}
    return {
        node: range(first, first + order.count(rounded[node])) for node, first in firsts.items()
    }


def ranks(values: Values) -> Values:
    return {node: (shared[0] + shared[-1]) / 2 for node, shared in places(values).items()}


def spearman(a: Values, b: Values) -> float:
    """Over the nodes of `b`. Not a number if a ranking is all ties."""
    first, second = ranks({node: a[node] for node in b}), ranks(b)
    try:
        return correlation(list(first.values()), list(second.values()))
    except StatisticsError:
        return float("nan")


def top_quarter_overlap(a: Values, b: Values) -> float:
    """The share of one top quarter that is in the other, on average if ties are drawn by lot."""
    size = ceil(len(a) / 4)
    first, second = (
        {node: sum(p <= size for p in shared) / len(shared) for node, shared in places(v).items()}
        for v in (a, b)
    )
    return sum(first[node] * second[node] for node in a) / size


def measure(options: Namespace) -> Results:
    bank_wiring = read(options.data, BANK_WIRING)
    if bank_wiring.costs.keys() != TABLE_2.keys():
        raise InputError(f"{options.data / BANK_WIRING}: the nodes must be {', '.join(TABLE_2)}")
    results = Results(simulated(bank_wiring, "full", options.seed), {})
    for name, topology in real_networks(options.data, options.networks).items():
        progress(name)
        results.networks[name] = (
            column(simulated(topology, "local", options.seed), "lbc"),
            column(reference(topology).nodes, "bridging"),
        )
    return results


def _table_2(nodes: Nodes) -> list[dict[str, str]]:
    by_bridging, by_lbc = (places(column(nodes, metric)) for metric in ("bridging", "lbc"))
    return [
        {
            "Node": node,
            **{
                label: f"{round(nodes[node][metric], 3):g} ({printed:g})"
                for (metric, label), printed in zip(COLUMNS.items(), row, strict=True)
            },
            "Ranks": f"{by_bridging[node][0]}, {by_lbc[node][0]} ({rank})",
        }
        for node, (*row, rank) in TABLE_2.items()
    ]


def show(results: Results) -> Figure:
    table("Table 2, with the paper's figures in brackets", _table_2(results.bank_wiring))
    table(
        "LBC against bridging centrality",
        [
            {
                "Network": name,
                "Spearman": f"{spearman(lbc, bridging):.2f}",
                "Without zeros": f"{spearman(lbc, {k: v for k, v in bridging.items() if v}):.2f}",
                "Top quarter shared": f"{top_quarter_overlap(lbc, bridging):.0%}",
            }
            for name, (lbc, bridging) in results.networks.items()
        ],
    )
    columns = min(4, len(results.networks))
    drawing, panels = figure(ceil(len(results.networks) / columns), columns)
    for axes, (name, (lbc, bridging)) in zip(panels, results.networks.items(), strict=False):
        xs, ys, quarter = ranks(bridging), ranks(lbc), ceil(len(lbc) / 4) + 0.5
        axes.fill_between([0, quarter], quarter, color="0.88")
        axes.plot(list(xs.values()), [ys[node] for node in xs], ".", alpha=0.6)
        axes.set(title=name, xlim=(0, len(xs)), ylim=(0, len(xs)), aspect=1)
    for axes in panels[len(results.networks) :]:
        axes.remove()
    drawing.supxlabel("rank by bridging centrality (grey: in the top quarter of both)")
    drawing.supylabel("rank by LBC")
    return drawing
