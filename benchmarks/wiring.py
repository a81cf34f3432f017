"""Time building and removing the netns wiring beside `ip -batch`. Needs root.

    python benchmarks/wiring.py TOPOLOGY [--rounds N]

The baseline is one `ip -batch` that adds the same namespaces and veth pairs, and one that deletes
the namespaces. The wiring also sets sysctls, brings the links up, adds addresses, and looks for
processes before it removes anything. Exit status 1 if the target is missed.
"""

import argparse
import os
import secrets
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

from cluster.backends.wiring import Wiring, tool
from cluster.errors import ClusterError
from cluster.signals import interruptible
from cluster.topology import load_topology

TARGET = 3.0
PAUSE = 2.0
"""The kernel frees namespaces in the background, which must not slow the next round."""


def batch(lines: list[str]) -> None:
    subprocess.run([tool("ip"), "-batch", "-"], input="\n".join(lines), text=True, check=True)


def bare_build(wiring: Wiring) -> None:
    name, interface = wiring.namespace, wiring.interface
    batch(
        [f"netns add {name(node)}" for node in wiring.topology.nodes]
        + [
            f"link add {interface(b)} netns {name(a)} type veth "
            f"peer name {interface(a)} netns {name(b)}"
            for a, b in wiring.topology.links()
        ]
    )


def bare_remove(wiring: Wiring) -> None:
    batch([f"netns delete {wiring.namespace(node)}" for node in wiring.topology.nodes])


def timed(step: Callable[[Wiring], None], wiring: Wiring) -> float:
    began = time.perf_counter()
    step(wiring)
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description="Time the netns wiring beside ip -batch.")
    parser.add_argument("topology")
    parser.add_argument("--rounds", type=int, choices=range(1, 100), default=5, metavar="N")
    arguments = parser.parse_args()
    topology = load_topology(arguments.topology)
    wiring = Wiring(topology, secrets.token_hex(4))
    wiring.check_host()
    ways = {"ip -batch": (bare_build, bare_remove), "wiring": (Wiring.build, Wiring.remove)}
    times: dict[str, list[list[float]]] = {name: [] for name in ways}
    try:
        for _ in range(arguments.rounds):
            for name, steps in ways.items():
                times[name].append([timed(step, wiring) for step in steps])
                time.sleep(PAUSE)
    finally:
        wiring.remove()

    print(
        f"{len(topology.nodes)} namespaces, {topology.link_count} links, "
        f"median of {arguments.rounds}, load average {os.getloadavg()[0]:.1f}"
    )
    totals = {name: statistics.median(map(sum, rounds)) for name, rounds in times.items()}
    for name, rounds in times.items():
        build, remove = map(statistics.median, zip(*rounds, strict=True))
        print(f"{name:10} build {build:.3f} s  remove {remove:.3f} s  both {totals[name]:.3f} s")
    ratio = totals["wiring"] / totals["ip -batch"]
    print(f"ratio {ratio:.2f}, target at most {TARGET:g}: {'met' if ratio <= TARGET else 'MISSED'}")
    return int(ratio > TARGET)


if __name__ == "__main__":
    try:
        with interruptible("the namespaces are removed"):
            sys.exit(main())
    except ClusterError as error:
        sys.exit(f"wiring: {error}")
