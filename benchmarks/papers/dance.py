"""Wehmuth and Ziviani, section 4: DANCE's messages, and how well it finds critical nodes."""

from argparse import Namespace
from collections import Counter
from dataclasses import dataclass
from random import Random
from statistics import fmean

from benchmarks.papers import removal
from benchmarks.papers.networks import MODELS
from benchmarks.papers.output import Figure, figure, progress, table
from cluster.errors import ClusterError
from cluster.reference import reference
from cluster.sim import Simulation
from cluster.topology import Topology, load_topology
from meshnode.protocol import Settings

PAPER_MESSAGES = {"ba": 47_691, "er": 29_913}
PAPER_SHARES = {
    "ba": {"DANCE": 0.119, "Second-order": 0.107},
    "er": {"DANCE": 0.289, "Second-order": 0.271},
}

FLOODING = "the paper's method"
COUNTS = {
    FLOODING: "Its method on our graphs",
    "data_datagrams_sent": "Datagrams with records",
    "datagrams_sent": "All datagrams",
    "records_sent": "Records",
}
LIVE = "DANCE, live"
STEP, PATIENCE = 0.005, 10.0


@dataclass
class Run:
    nodes: int
    counts: Counter[str]
    giants: dict[str, list[int]]
    """By way of choosing: the giant component's size after each removal."""

    def share(self, way: str) -> float:
        return (len(self.giants[way]) - 1) / self.nodes


def messages(topology: Topology, seed: int) -> Counter[str]:
    """Count what the nodes send from a cold start until every score is exact."""
    expected = reference(topology, "local").nodes
    simulation = Simulation(topology, lambda node: Settings(node, "local"), seed=seed)

    def exact(key: str) -> bool:
        node = simulation.hosts[key].node
        return node is not None and node.scores().dance == expected[key]["dance"]

    while not all(map(exact, expected)):
        if simulation.now > PATIENCE:
            raise ClusterError(f"{topology.name}: scores are not exact after {PATIENCE:g} s")
        simulation.run(STEP)
    counts = simulation.counters()
    # Section 3.1.1: a node sends to each neighbour, which repeats it to each of its own.
    counts[FLOODING] = sum(len(near) * (1 + len(near)) for near in topology.costs.values())
    return counts


def measure(options: Namespace) -> dict[str, list[Run]]:
    results: dict[str, list[Run]] = {}
    for model, name in MODELS.items():
        for number in range(options.graphs):
            progress(f"{name}, graph {number + 1}")
            seed = options.seed + number
            topology = load_topology(f"{model}:{options.nodes}", seed=seed)
            ways = {
                "DANCE": removal.by_score(),
                "Second-order": removal.by_second_order(options.every),
                "Random": removal.at_random(Random(seed)),
            }
            if model in options.live and not number:
                ways[LIVE] = removal.by_live_nodes(topology, seed)
            giants = {way: removal.fragment(topology, choose) for way, choose in ways.items()}
            run = Run(options.nodes, messages(topology, seed), giants)
            results.setdefault(model, []).append(run)
    return results


def _shares(model: str, runs: list[Run]) -> dict[str, str]:
    row = {"Model": MODELS[model]}
    for way in ("DANCE", "Second-order", "Random"):
        shares = [run.share(way) for run in runs]
        row[way] = f"{fmean(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})"
        if way in PAPER_SHARES[model]:
            row[f"Paper's {way}"] = f"{PAPER_SHARES[model][way]:.1%}"
    return row


def show(results: dict[str, list[Run]]) -> Figure:
    means = {
        model: {"Paper": float(PAPER_MESSAGES[model])}
        | {label: fmean(run.counts[key] for run in runs) for key, label in COUNTS.items()}
        for model, runs in results.items()
    }
    table(
        "Sent until every score is exact (the paper has 1,000 nodes)",
        [
            {"Model": MODELS[model], **{label: f"{mean:,.0f}" for label, mean in row.items()}}
            for model, row in means.items()
        ],
    )
    table(
        "Share of nodes removed until the giant component is a fifth: the mean and the range",
        [_shares(model, runs) for model, runs in results.items()],
    )

    drawing, panels = figure(2, len(results))
    for column, (model, (run, *_)) in enumerate(results.items()):
        top, bottom = panels[column], panels[len(results) + column]
        if LIVE in run.giants:
            same = run.giants[LIVE] == run.giants["DANCE"]
            print(
                f"{MODELS[model]}, first graph: live nodes need {run.share(LIVE):.1%}, and "
                f"{'match' if same else 'differ from'} the score function's curve."
            )
        for way, sizes in run.giants.items():
            removed = [100 * count / run.nodes for count in range(len(sizes))]
            left = [100 * size / sizes[0] for size in sizes]
            (line,) = top.plot(removed, left, "k:" if way == LIVE else "-", label=way)
            if share := PAPER_SHARES[model].get(way):
                style = {"color": line.get_color(), "label": f"{way}, the paper"}
                top.plot(100 * share, 100 * removal.FRAGMENTED, "x", **style)
        top.set(title=MODELS[model], xlabel="nodes removed (%)", ylabel="giant component (%)")
        top.set_xlim(0, 100)
        top.legend(loc="upper right", fontsize=8, frameon=False)
        colours = ["0.65", "0.65", "C0", "C0", "C0"]
        bottom.barh(list(means[model]), list(means[model].values()), color=colours)
        bottom.set(xlabel="sent until every score is exact")
        bottom.invert_yaxis()
        bottom.locator_params(axis="x", nbins=4)
        bottom.tick_params(labelleft=not column)
    return drawing
