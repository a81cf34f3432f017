"""What a failure costs in the simulator, with this code and with the last release.

    python benchmarks/failure.py [TOPOLOGY] [--nodes 3] [--rounds 5] [--compiled DIR]

Each of the nodes with the highest betweenness is killed in turn, and restored before the next.
A figure covers the remaining nodes for a fixed simulated time after the failure, at the end of
which they must be exact. Checking is not timed. Each round of each side has a process of its own,
and the sides take turns. CPU time is the least of the rounds; the seed fixes the other figures.
"""

import argparse
import gc
import json
import sys
import tempfile
import time
from pathlib import Path

# The release runs `measure` too, so these are its import paths.
from cluster.lab.faults import FailNode, RestoreNode

from cluster.errors import ClusterError
from cluster.reference import reference
from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.topology import load_topology

SCRIPT = Path(__file__).resolve()
INTEROUTE = SCRIPT.parents[2] / "shared/topologies/zoo-Interoute.graphml"
WINDOW = 10.0
TIMEOUT = 300.0
COLUMNS = {"cpu": ("CPU s", ".3f"), "datagrams": ("datagrams", ",d"), "bytes": ("bytes", ",d")}

Costs = dict[str, dict[str, float]]
"""For each failed node, its figures."""


def measure(source: str, victims: list[str], seed: int) -> Costs:
    simulation, costs = Simulation(load_topology(source, seed=seed), seed=seed), {}
    for victim in victims:
        if not verify(simulation, TIMEOUT, hold=WINDOW).converged:
            sys.exit(f"not exact before {victim} failed")
        simulation.apply(FailNode(victim))
        before = simulation.counters()
        gc.collect()
        gc.disable()  # a collection would walk every node's tables, which no daemon does
        began = time.process_time()
        simulation.run(WINDOW)
        cpu = time.process_time() - began
        gc.enable()
        sent = simulation.counters() - before
        if not verify(simulation, 0, hold=0).converged:
            sys.exit(f"not exact {WINDOW:g} s after {victim} failed")
        costs[victim] = {
            "cpu": cpu,
            "datagrams": sent["datagrams_sent"],
            "bytes": sent["bytes_sent"],
        }
        simulation.apply(RestoreNode(victim))
    return costs


def least(rounds: list[Costs]) -> Costs:
    costs = {
        victim: {name: min(each[victim][name] for each in rounds) for name in COLUMNS}
        for victim in rounds[0]
    }
    total = {name: sum(figures[name] for figures in costs.values()) for name in COLUMNS}
    return {f"node {victim}": figures for victim, figures in costs.items()} | {"all": total}


def show(old: Costs, new: Costs, release: str, ours: str) -> None:
    width = max(map(len, old))
    print(" " * width + "".join(f"{title:>31}" for title, _ in COLUMNS.values()))
    print(" " * width + f"{release:>12}{ours:>12}{'ratio':>7}" * len(COLUMNS))
    for row in old:
        line = row.ljust(width)
        for name, (_, form) in COLUMNS.items():
            was, now = old[row][name], new[row][name]
            line += f"{was:>12{form}}{now:>12{form}}{f'{now / was:.3f}' if was else '':>7}"
        print(line)


def compare(source: str, nodes: int, rounds: int, seed: int, compiled: Path | None) -> None:
    sys.path.insert(0, str(SCRIPT.parents[1]))
    from deploy.build_compiled import tree_or_exit
    from tests.release.trees import NEW, RELEASE, Tree, extract_release

    ours, title = (Tree(tree_or_exit(compiled)), "compiled") if compiled else (NEW, "this code")
    values = reference(load_topology(source, seed=seed)).nodes
    victims = sorted(values, key=lambda node: (-values[node]["betweenness"], node))[:nodes]
    job = json.dumps([source, victims, seed])
    with tempfile.TemporaryDirectory() as folder:
        sides = {Tree(extract_release(Path(folder))): [], ours: []}
        for number in range(rounds):
            for tree in reversed(sides) if number % 2 else sides:
                sides[tree].append(json.loads(tree.run(SCRIPT, "--measure", job)))
    print(f"{Path(source).name}, {len(values)} nodes: the {WINDOW:g} s after each failure")
    show(*map(least, sides.values()), RELEASE, title)
    for name, results in zip((RELEASE, title), sides.values(), strict=True):
        totals = (sum(figures["cpu"] for figures in each.values()) for each in results)
        print(f"CPU s of each round, {name}:", *(f"{total:.3f}" for total in totals))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("topology", nargs="?", default=str(INTEROUTE), help="default: Interoute")
    parser.add_argument("--nodes", type=int, default=3, help="how many fail, one at a time")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compiled", type=Path, metavar="DIR", help="from make compiled TREE=DIR")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if min(given.nodes, given.rounds) < 1:
        parser.error("--nodes and --rounds must be at least 1")
    try:
        if given.measure:
            print(json.dumps(measure(*json.loads(given.measure))))
        else:
            compare(given.topology, given.nodes, given.rounds, given.seed, given.compiled)
    except ClusterError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
