"""Race meshnode against babeld and BIRD. Needs root, and Debian's babeld and bird2.

    python -m benchmarks.race TOPOLOGY

Exits 1 if a target is missed.
"""

import argparse
import os
import secrets
from pathlib import Path

import networkx as nx

from benchmarks.race.contenders import CONTENDERS, PEERS
from benchmarks.race.heat import Heat, Plan, Result
from benchmarks.race.venue import need_programs, run, venue
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError, InputError
from cluster.reference import reference
from cluster.topology import Topology, load_topology

USUAL = [name for name in CONTENDERS if name != "meshnode-uniform"]


def victims(topology: Topology, count: int) -> list[str]:
    graph = nx.Graph(list(topology.links()))
    if len(graph) < len(topology.costs) or not nx.is_connected(graph):
        raise InputError("the race needs a connected network")
    values, cut_points = reference(topology).nodes, set(nx.articulation_points(graph))
    ranked = sorted(values, key=lambda node: (-values[node]["betweenness"], node))
    return [node for node in ranked if node not in cut_points][:count]


def table(results: dict[str, Result]) -> None:
    print(f"{'':18}{'idle B/s':>10}{'idle CPU':>10}{'memory':>10}{'cold start':>12}  broken pair-s")
    for name, r in results.items():
        cut = r.repair_seconds.count(None)
        print(
            f"{name:18}{r.idle_bytes:10,.0f}{r.idle_cpu:9.3f}%{r.resident:7.1f} MB"
            f"{r.cold_start:10.1f} s{sum(r.pair_seconds):15,.0f}"
            + (f" ({cut} cut off)" if cut else "")
        )


def targets(results: dict[str, Result]) -> bool:
    """Print each target whose daemons ran, and return whether all of those are met."""
    ours, rows = results.get("meshnode"), []
    if ours is None:
        return True
    if peers := [sum(results[name].pair_seconds) for name in PEERS if name in results]:
        rows.append(("broken pair-seconds / best peer's", sum(ours.pair_seconds), min(peers), 0.5))
    if ospf := results.get("bird-ospf"):
        rows.append(("idle bytes / OSPF's", ours.idle_bytes, ospf.idle_bytes, 1))
        rows.append(("cold start / OSPF's", ours.cold_start, ospf.cold_start, 1.5))
    if babeld := results.get("babeld"):
        rows.append(("idle CPU / babeld's", ours.idle_cpu, babeld.idle_cpu, 3))
    rows.append(("live neighbours dropped", ours.live_dropped or 0, 1, 0))
    print()
    ratios = [(name, figure / base, most) for name, figure, base, most in rows if base]
    for name, ratio, most in ratios:
        print(f"{name:36}{ratio:6.2f}  at most {most:<5}{'met' if ratio <= most else 'MISSED'}")
    return all(ratio <= most for _, ratio, most in ratios)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.race", description=__doc__)
    parser.add_argument("topology")
    parser.add_argument("--only", nargs="+", choices=CONTENDERS, default=USUAL)
    parser.add_argument("--failures", type=int, default=5)
    parser.add_argument("--starts", type=int, default=5, help="cold starts; the median counts")
    parser.add_argument("--idle", type=float, default=20, help="seconds of idle measurement")
    parser.add_argument("--rest", type=float, default=10, help="seconds before each measurement")
    parser.add_argument("--cut-off", type=float, default=60, help="seconds that a repair may take")
    parser.add_argument("--logs", type=Path, help="copy the daemons' logs here")
    options = parser.parse_args()
    if options.starts < 1:
        parser.error("--starts needs at least 1")

    topology = load_topology(options.topology)
    chosen = victims(topology, options.failures)
    plan = Plan(chosen, options.idle, options.rest, options.cut_off, options.starts)
    wiring = Wiring(topology, secrets.token_hex(4))
    need_programs(options.only)
    print(f"{options.topology}: {len(topology.costs)} nodes, load average {os.getloadavg()[0]:.1f}")
    results = {}
    with venue(wiring, options.logs) as folder:
        for name in options.only:
            heat = Heat(name, wiring, folder, lambda t, n=name: print(f"  {n}: {t}", flush=True))
            try:
                results[name] = heat.run(plan)
            except ClusterError as error:  # the others still get their turn
                heat.say(f"out of the race: {error}")
    table(results)
    return 0 if targets(results) and len(results) == len(options.only) else 1


if __name__ == "__main__":
    run(main)
