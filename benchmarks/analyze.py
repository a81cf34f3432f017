"""Time whole `meshcluster analyze` commands, and exit 1 if a target is missed.

    python -m benchmarks.analyze [--city FILE] [--large TOPOLOGY] [--only city|large]

A figure is the CPU time of a process from its start to its exit. The city is analysed by this
code and by the last release in turn. The large network is analysed once, while another process
times igraph's betweenness alone, so that both meet the same machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from cluster.topology import load_topology
from tests.release.trees import NEW, RELEASE, ROOT, Tree, extract_release

ROUNDS = 3
MOST_OF_RELEASE = 1.5
MOST_MEGABYTES = 500


def start(tree: Tree, source: str) -> subprocess.Popen:
    quiet = subprocess.DEVNULL
    return tree.start("cluster", "analyze", source, stdout=quiet, stderr=quiet)


def finish(child: subprocess.Popen) -> tuple[float, float]:
    """Return the CPU seconds and the peak of resident megabytes."""
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        sys.exit(f"analyze {child.args[-1]} ended with status {child.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def row(measure: str, ours: float, limit: float, yardstick: str) -> bool:
    met = ours <= limit
    print(f"| {measure} | {ours:.2f} | {yardstick} | {'met' if met else 'MISSED'} |", flush=True)
    return met


def city(source: Path) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        trees = NEW, Tree(extract_release(Path(folder)))
        rounds = [[finish(start(tree, str(source)))[0] for tree in trees] for _ in range(ROUNDS)]
    ours, released = map(min, zip(*rounds, strict=True))
    yardstick = f"{MOST_OF_RELEASE} × {released:.2f} of {RELEASE}"
    return row(f"{source.name}, seconds", ours, MOST_OF_RELEASE * released, yardstick)


def large(source: str) -> bool:
    import igraph

    topology = load_topology(source)
    if len({cost for near in topology.costs.values() for cost in near.values()}) > 1:
        sys.exit(f"{source} has costs that differ, and igraph is timed without")
    graph = igraph.Graph.TupleList(topology.links())
    with start(NEW, source) as child:
        began = time.process_time()
        graph.betweenness()
        compiled = time.process_time() - began
        seconds, megabytes = finish(child)
    name = f"{source}, {'with' if find_spec('numba') else 'without'} numba"
    fast = row(f"{name}, seconds", seconds, compiled, f"{compiled:.2f} of igraph")
    return row(f"{name}, MB", megabytes, MOST_MEGABYTES, str(MOST_MEGABYTES)) and fast


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    bremen = ROOT.parent / "shared/topologies/meshviewer-bremen.json"
    parser.add_argument("--city", type=Path, default=bremen, help="a file that the release reads")
    parser.add_argument("--large", default="ba:10000", help="a topology with equal costs")
    parser.add_argument("--only", choices=["city", "large"])
    arguments = parser.parse_args()
    if arguments.only != "large" and not arguments.city.is_file():
        parser.error(f"{arguments.city} is not a file: give one with --city")

    print("| Measure | Ours | At most | Target |\n|---|--:|--:|---|")
    met = arguments.only == "large" or city(arguments.city)
    met &= arguments.only == "city" or large(arguments.large)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
