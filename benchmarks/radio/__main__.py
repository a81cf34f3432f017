"""Race meshnode against babeld on lossy radio links. Needs root, nftables and babeld.

Exits 1 if a target is missed.
"""

import argparse
import json
import math
import os
import secrets
import sys
from dataclasses import asdict
from pathlib import Path

from benchmarks.race.venue import need_programs, run, venue
from benchmarks.radio import report
from benchmarks.radio.channel import Channel
from benchmarks.radio.course import Round, read_radios, rounds, wifi_component
from benchmarks.radio.heat import CONTENDERS, Heat
from benchmarks.radio.score import Figures, Record, score
from benchmarks.radio.simulate import SimulatedHeat
from cluster.errors import ClusterError
from cluster.topology import Topology

Results = dict[str, dict[str, Figures]]
"""By contender and round."""


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.radio", description=__doc__)
    add = parser.add_argument
    add("topology", help="a file with link qualities, such as meshviewer-leipzig.json")
    add("--only", nargs="+", choices=CONTENDERS, help="default: meshnode and babeld")
    add("--warm-up", type=float, default=120, help="seconds before the first round (120)")
    add("--seconds", type=float, default=60, help="of each round (60)")
    add("--seed", type=int, default=0, help="of the drift and the fades (0)")
    add("--nodes", type=int, help="keep only this many, around the node with the most links")
    add("--simulate", action="store_true", help="meshnode alone, in the simulator; needs no root")
    add("--json", action="store_true", help="print JSON in place of the tables")
    add("--logs", type=Path, help="copy the daemons' logs here")
    options = parser.parse_args()
    if not (1 <= options.warm_up < math.inf and 1 <= options.seconds < math.inf):
        parser.error("--warm-up and --seconds need at least 1")
    if options.nodes is not None and options.nodes < 2:
        parser.error("--nodes needs at least 2")
    if options.simulate and (options.logs or options.only not in (None, ["meshnode"])):
        parser.error("--simulate runs meshnode alone, and has no logs")
    usual = ["meshnode"] if options.simulate else ["meshnode", "babeld"]
    options.only = list(dict.fromkeys(options.only or usual))
    return options


def race(topology: Topology, plan: list[Round], options: argparse.Namespace) -> Results:
    need_programs(options.only)
    channel, results = Channel(topology, secrets.token_hex(4)), {}
    with venue(channel, options.logs) as folder:
        for name in options.only:
            heat = Heat(name, channel, folder, lambda text, n=name: say(f"  {n}: {text}"))
            try:
                results[name] = heat.run(options.warm_up, plan)
            except ClusterError as error:  # the others still get their turn
                heat.say(f"out of the race: {error}")
    return results


def main() -> int:
    options = parse()
    topology = wifi_component(read_radios(options.topology), options.nodes)
    nodes, links = len(topology.nodes), topology.link_count
    load = os.getloadavg()[0]
    say(f"{options.topology}: {nodes} nodes, {links} links, load average {load:.1f}")
    plan = rounds(topology, options.seconds, options.seed)
    if options.simulate:
        results = {"meshnode": SimulatedHeat(topology, options.seed).run(options.warm_up, plan)}
    else:
        results = race(topology, plan, options)
    all_ran = len(results) == len(options.only)
    results["least ETX"] = {each.name: score(topology.nodes, Record(each), None) for each in plan}

    tables = {each.name: {name: r[each.name] for name, r in results.items()} for each in plan}
    targets = {name: report.targets(name, rows) for name, rows in tables.items()}
    if options.json:
        keys = "topology", "warm_up", "seconds", "seed", "simulate"
        document = {key: getattr(options, key) for key in keys} | {"nodes": nodes, "links": links}
        document["rounds"] = {
            name: {
                "figures": {contender: asdict(row) for contender, row in rows.items()},
                "targets": [target._asdict() for target in targets[name]],
            }
            for name, rows in tables.items()
        }
        print(json.dumps(document, indent=2))
    else:
        for name, rows in tables.items():
            report.show(name, rows)
    return 0 if all_ran and all(t.met for found in targets.values() for t in found) else 1


if __name__ == "__main__":
    run(main)
