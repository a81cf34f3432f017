"""How large a network the protocol verifies in the simulator, and at what cost.

    python benchmarks/scale.py --data DIR      all cases but the optional ones
    python benchmarks/scale.py ba-100 ba-1000  these two, and their ratio

DIR holds zoo-Interoute.graphml and zoo-Kdl.graphml from the Internet Topology Zoo, and
snap-as20000102.txt from SNAP. Each case has a process of its own, so its peak memory is its own.
The exit status is 1 if a case fails or misses a target.
"""

import argparse
import gc
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path

from cluster.backends.sim import peak_memory, rare_collections
from cluster.errors import ClusterError
from cluster.sim import Medium, Simulation
from cluster.sim.verify import verify
from cluster.topology import load_topology
from meshnode.core import COMPILED
from meshnode.protocol.settings import Mode, Settings

TIMEOUT = 300.0
MAX_BYTES = 8e9
MAX_RATIO = 2.0


@dataclass(frozen=True)
class Case:
    source: str
    """A generator, or a file of the data directory."""
    mode: Mode = "full"
    loss: float = 0.0
    soak: float = 0.0
    """Simulated seconds to run before verifying, in which no neighbour may be dropped."""
    optional: bool = False
    most_bytes: float = MAX_BYTES

    @property
    def generated(self) -> bool:
        return ":" in self.source


CASES = {
    "ba-100": Case("ba:100"),
    "ba-1000": Case("ba:1000"),
    "ba-3011": Case("ba:3011", optional=True, most_bytes=16e9),
    "diamonds": Case("diamonds:65"),
    "grid": Case("grid:35x35", optional=True),
    "kdl": Case("zoo-Kdl.graphml"),
    "as-local": Case("snap-as20000102.txt", "local"),
    "ba-50000-local": Case("ba:50000", "local"),
    "ba-190914-local": Case("ba:190914", "local", optional=True, most_bytes=16e9),
    "interoute-loss": Case("zoo-Interoute.graphml", loss=0.3),
    "interoute-soak": Case("zoo-Interoute.graphml", loss=0.1, soak=600),
}


@dataclass(frozen=True)
class Result:
    nodes: int
    links: int
    converged: bool
    simulated: float
    simulation_cpu: float
    verification_cpu: float
    memory: int
    dropped: int

    @property
    def unit_cpu(self) -> float:
        """Microseconds of simulation per link and destination."""
        return 1e6 * self.simulation_cpu / (self.links * self.nodes)


class TimedSimulation(Simulation):
    cpu = 0.0

    def run(self, seconds: float) -> None:
        began = time.process_time()
        super().run(seconds)
        self.cpu += time.process_time() - began


def measure(case: Case, data: Path | None, seed: int, compiled: bool = False) -> Result:
    if compiled and not COMPILED:
        raise ClusterError("another meshnode was imported in place of the compiled one")
    source = case.source if case.generated or data is None else str(data / case.source)
    topology = load_topology(source, seed=seed)
    with rare_collections():
        air = Medium(loss=case.loss)
        simulation = TimedSimulation(topology, lambda node: Settings(node, case.mode), air, seed)
        began = time.process_time()
        simulation.run(case.soak)
        verdict = verify(simulation, TIMEOUT)
        cpu = time.process_time() - began
        gc.freeze()
    return Result(
        len(topology.costs),
        topology.link_count,
        verdict.converged,
        case.soak + verdict.seconds,
        simulation.cpu,
        cpu - simulation.cpu,
        peak_memory(),
        simulation.counters()["neighbours_lost"],
    )


def judge(case: Case, result: Result) -> str:
    if not result.converged:
        return "NOT VERIFIED"
    if case.soak and result.dropped:
        return "DROPPED NEIGHBOURS"
    return f"OVER {case.most_bytes / 1e9:g} GB" if result.memory >= case.most_bytes else "ok"


def show(name: str, *cells: object) -> None:
    print(f"{name:<15}", *(f"{cell:>11}" for cell in cells), flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--data", type=Path, metavar="DIR", help="where the real networks are")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--compiled", type=Path, metavar="DIR", help="from make compiled TREE=DIR")
    arguments = parser.parse_args()
    names = arguments.cases or [name for name, case in CASES.items() if not case.optional]
    for name in names:
        if name not in CASES:
            parser.error(f"there is no case {name!r}; choose from: {', '.join(CASES)}")
        case = CASES[name]
        if not (case.generated or (arguments.data and (arguments.data / case.source).is_file())):
            parser.error(f"{name} needs --data DIR, with {case.source} in it")
    if arguments.compiled:
        sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
        from deploy.build_compiled import tree_or_exit

        sys.path[0] = str(tree_or_exit(arguments.compiled))  # each case's process inherits it

    show("", "", "", "simulated", "simulation", "verifying", "peak", "CPU us per", "dropped")
    show("case", "nodes", "links", "s", "CPU s", "CPU s", "MB", "link, dest.", "neighbours")
    results, passed = {}, True
    for name in names:
        case = CASES[name]
        try:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                job = case, arguments.data, arguments.seed, bool(arguments.compiled)
                result = pool.submit(measure, *job).result()
        except (BrokenProcessPool, ClusterError) as error:
            show(name, f"FAILED: {error}")
            passed = False
            continue
        results[name], judgement = result, judge(case, result)
        passed &= judgement == "ok"
        show(
            name,
            result.nodes,
            result.links,
            f"{result.simulated:.2f}",
            f"{result.simulation_cpu:.1f}",
            f"{result.verification_cpu:.1f}",
            f"{result.memory / 1e6:.0f}",
            f"{result.unit_cpu:.0f}" if case.mode == "full" and not case.soak else "-",
            result.dropped,
            judgement,
        )
    if {"ba-100", "ba-1000"} <= results.keys():
        ratio = results["ba-1000"].unit_cpu / results["ba-100"].unit_cpu
        print(f"\nCPU per link and destination, 1,000 nodes over 100: {ratio:.2f}", end=" ")
        print(f"(target: at most {MAX_RATIO:g})")
        passed &= ratio <= MAX_RATIO
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
