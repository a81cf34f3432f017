"""A lab in namespaces, judged by real packets. Needs root.

    python -m benchmarks.packets zoo-Interoute.graphml --plot docs/images/traffic.svg

It times `up` beside the last release, and `ping --all` beside a ping process for each pair. Then
it makes some nodes gateways, and sets the kernels' counters beside `load` and `gateway_load`.
"""

import argparse
import compileall
import json
import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path
from random import Random
from statistics import mean

from cluster.lab.lab import Lab
from cluster.model import store
from tests.release.trees import NEW, RELEASE, Tree, extract_release

NAME = "packets"
SAMPLE = 200
GATEWAYS = 3


def timed(tree: Tree, *arguments: str) -> float:
    began = time.monotonic()
    tree.run("cluster", *arguments)
    return time.monotonic() - began


@contextmanager
def lab(tree: Tree, topology: str) -> Iterator[float]:
    """Give the seconds that `up` took, with its verification."""
    try:
        yield timed(tree, "up", topology, "--backend=netns", f"--name={NAME}")
    finally:
        if NAME in store.names():
            tree.run("cluster", "down", NAME)


def compare_pings() -> None:
    backend = Lab(store.load(NAME)).backend
    pairs = list(permutations(backend.topology.nodes, 2))
    sample = Random(0).sample(pairs, min(SAMPLE, len(pairs)))
    together = timed(NEW, "ping", "--all", f"--lab={NAME}")
    began = time.monotonic()
    for a, b in sample:
        command = backend.exec_command(a, backend.ping_command(a, b, False, 1))
        subprocess.run(command, check=True, capture_output=True)
    singly = (time.monotonic() - began) * len(pairs) / len(sample)
    print(f"ping --all, the whole command: {together:.2f} s for {len(pairs):,} pairs")
    print(f"ping -c 1 for each pair: {singly:.1f} s, scaled from a sample of {len(sample)}")
    print(f"  ratio {together / singly:.3f} (target: under 0.1)", flush=True)


def compare_counters(plot: str | None) -> None:
    nodes = store.load(NAME).topology.nodes
    gateways = Random(0).sample(nodes, min(GATEWAYS, len(nodes) // 3))
    for node in gateways:
        NEW.run("cluster", "gateway", f"--lab={NAME}", "--", node)
    flags = [f"--lab={NAME}", "--json", *([f"--plot={plot}"] if plot else [])]
    began = time.monotonic()
    with NEW.start("cluster", "traffic", *flags, stdout=subprocess.PIPE) as command:
        document = json.loads(command.communicate()[0])  # a miss exits with 1, and is a result
    print(f"traffic: {time.monotonic() - began:.1f} s, with the gateways {', '.join(gateways)}")
    for found in filter(None, map(document.get, ("load", "gateway_load"))):
        print(
            f"  {found['metric']}: error {found['router_error']:.2%} over routers, "
            f"{found['link_error']:.2%} over links (target: 5%); {found['flows']} flows, "
            f"{found['arrived']:,} of {found['sent']:,} packets arrived",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("topology")
    parser.add_argument("--plot", metavar="FILE.svg")
    parser.add_argument("--rounds", type=int, default=2, help="of `up`, on each side")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MESHCLUSTER_STATE"] = f"{folder}/state"
        old = Tree(extract_release(Path(folder, "release")))
        seconds: dict[Tree, list[float]] = {old: [], NEW: []}
        for tree in seconds:
            for package in "meshnode", "cluster":
                compileall.compile_dir(tree.path / package, quiet=1)
        for round_ in range(given.rounds):
            for tree in (NEW, old) if round_ % 2 else (old, NEW):
                with lab(tree, given.topology) as took:
                    seconds[tree].append(took)
                    print(
                        f"up, {'this code' if tree is NEW else RELEASE}: {took:.1f} s", flush=True
                    )
                    if tree is NEW and round_ == 0:
                        compare_pings()
                        compare_counters(given.plot)
    print(f"up: ratio {mean(seconds[NEW]) / mean(seconds[old]):.2f} (target: 1 or less)")


if __name__ == "__main__":
    main()
