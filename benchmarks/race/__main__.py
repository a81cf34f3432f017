"""Race meshnode against babeld, BIRD and FRR. Needs root, and Debian's babeld, bird2 and frr.

Exits 1 if a target is missed.
"""

import argparse
import os
import secrets
import time
from pathlib import Path

from benchmarks.race import report
from benchmarks.race.contenders import CONTENDERS
from benchmarks.race.failures import KINDS, choose
from benchmarks.race.heat import Heat, Plan, Result
from benchmarks.race.venue import need_programs, run, venue
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError, InputError
from cluster.topology import load_topology

USUAL = (
    "meshnode bird-ospf-bfd bird-ospf frr-ospf-bfd meshnode-fast:central "
    "meshnode-uniform:link-silent,link-carrier babeld:none"
)


def entry(text: str) -> tuple[str, list[str] | None]:
    """Read NAME or NAME:KIND,KIND."""
    name, colon, kinds = text.partition(":")
    if name not in CONTENDERS:
        raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(CONTENDERS)}")
    if colon and not set(kinds.split(",")) <= {*KINDS, "none"}:
        raise argparse.ArgumentTypeError(f"{text}: the kinds are {', '.join(KINDS)} and none")
    return name, kinds.split(",") if colon else None


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.race", description=__doc__)
    add = parser.add_argument
    add("topology")
    add(
        "--only",
        nargs="+",
        type=entry,
        default=[entry(text) for text in USUAL.split()],
        metavar="NAME[:KIND,...]",
        help=f"any of {', '.join(CONTENDERS)}, with kinds of failure of its own (default: {USUAL})",
    )
    add("--kinds", nargs="+", choices=KINDS, default=KINDS, help="for those that name none")
    add("--failures", type=int, default=5, help="central nodes to fail")
    add("--nodes", type=int, default=1, help="random nodes to fail, in each way")
    add("--links", type=int, default=1, help="random links to fail, in each way")
    add("--seed", type=int, default=0, help="draws the nodes, the links and the moments")
    add("--packets", action="store_true", help="check the first contender's score with packets")
    add("--starts", type=int, default=1, help="cold starts; the median counts")
    add("--idle", type=float, default=8, help="seconds of idle measurement")
    add("--rest", type=float, default=5, help="seconds of quiet before each measurement")
    add("--cut-off", type=float, default=20, help="seconds that a repair may take")
    add("--json", type=Path, metavar="FILE", help="write the figures here after each contender")
    add("--logs", type=Path, help="copy the daemons' logs here")
    options = parser.parse_args()
    if options.starts < 1:
        parser.error("--starts needs at least 1")
    if min(options.failures, options.nodes, options.links, options.rest) < 0:
        parser.error("--failures, --nodes, --links and --rest cannot be negative")
    if not (options.idle > 0 and options.cut_off > 0):
        parser.error("--idle and --cut-off must be above 0")
    if options.json and (options.json.is_dir() or not options.json.parent.is_dir()):
        parser.error(f"--json: cannot write {options.json}")
    return options


def main() -> int:
    options = _options()
    topology, entries = load_topology(options.topology), dict(options.only)
    failures = choose(topology, options.failures, options.nodes, options.links, options.seed)
    if options.packets and not failures:
        raise InputError("--packets needs a failure")
    check = failures[0] if options.packets else None
    wiring = Wiring(topology, secrets.token_hex(4))
    need_programs(entries)
    load = os.getloadavg()[0]
    print(f"{options.topology}: {len(topology.costs)} nodes, load average {load:.1f}")
    about = {"topology": options.topology, "seed": options.seed, "load_average": load}
    results: dict[str, Result] = {}
    with venue(wiring, options.logs) as folder:
        for name, kinds in entries.items():
            own = [failure for failure in failures if failure.kind in (kinds or options.kinds)]
            times = options.idle, options.rest, options.cut_off
            plan, check = Plan(own, *times, options.starts, options.seed, check), None
            heat = Heat(name, wiring, folder, lambda t, n=name: print(f"  {n}: {t}", flush=True))
            began = time.monotonic()
            try:
                heat.run(plan)
            except ClusterError as error:  # the others still get their turn
                heat.say(f"out of the race: {error}")
            finally:
                if heat.result.resident:  # what was measured counts, even if the rest is missing
                    results[name] = heat.result
                if options.json:
                    report.save(options.json, about, results)
            heat.say(f"took {time.monotonic() - began:.0f} s")
    report.show(results)
    finished = sum(result.finished for result in results.values()) == len(entries)
    return 0 if finished and all(target.met for target in report.targets(results)) else 1


if __name__ == "__main__":
    run(main)
