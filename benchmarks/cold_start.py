"""Measure a cold start on the process backend, each target beside its figure.

    python benchmarks/cold_start.py TOPOLOGY

Exits 1 if the network does not verify or a target is missed. MB are 10^6 bytes.
"""

import argparse
import asyncio
import os
import platform
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from statistics import mean

import psutil

from cluster.backends import Settings
from cluster.backends.process import ProcessBackend
from cluster.errors import ClusterError
from cluster.lab.run import default_timeout
from cluster.signals import run_interruptibly
from cluster.topology import Topology, load_topology

MAX_RESIDENT_MB = 32
MAX_ROUTE_RECORDS = 6
MAX_HELLO_BYTES = 30

IDLE_HELLOS = 5
"""How many hello intervals the settled network is watched for."""


@dataclass
class Row:
    name: str
    figure: float
    unit: str = ""
    limit: float | None = None

    @property
    def missed(self) -> bool:
        return self.limit is not None and self.figure > self.limit

    def __str__(self) -> str:
        text = f"{self.name:<50}{number(self.figure):>12} {self.unit:<4}"
        if self.limit is not None:
            target = f"at most {number(self.limit)} {self.unit}"
            text += f"{target:<18}{'MISSED' if self.missed else 'met'}"
        return text.rstrip()


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"


def bare_start_seconds(count: int) -> float:
    """Start `count` processes at once, as the backend does, and wait until all have imported."""
    code = "import asyncio, uvloop, msgpack, os; os._exit(0)"
    began = time.monotonic()
    processes = [subprocess.Popen([sys.executable, "-P", "-c", code]) for _ in range(count)]
    statuses = [process.wait() for process in processes]
    if any(statuses):
        raise ClusterError("a process could not import asyncio, uvloop and msgpack")
    return time.monotonic() - began


def cpu_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


async def read_counters(backend: ProcessBackend) -> list[dict[str, int]]:
    counters = []
    for node in backend.topology.nodes:
        status = await backend.status(node)
        if status is None:
            raise ClusterError(f"node {node!r} stopped answering: {backend.died(node)}")
        counters.append(status["counters"])
    return counters


def add_up(counters: list[dict[str, int]]) -> Counter[str]:
    total: Counter[str] = Counter()
    for one in counters:
        total.update(one)
    return total


def link_destinations(topology: Topology, statuses: dict[str, dict]) -> int:
    """Count pairs of a link direction and a destination in that link's component."""
    return sum(len(topology.costs[node]) * len(s["network"]) for node, s in statuses.items())


async def measure(backend: ProcessBackend, bare_seconds: float) -> list[Row]:
    topology, hello = backend.topology, backend.settings.hello
    timeout = default_timeout(topology, hello)
    began = time.time()  # the clock of file times
    await asyncio.wait_for(backend.start(lambda up: None), timeout)
    watching, collector_cpu = time.time(), time.process_time()
    verdict = await backend.verify(timeout)
    collector_cpu = time.process_time() - collector_cpu
    if not verdict.converged:
        raise ClusterError("\n  ".join(["not verified:", *map(str, verdict.mismatches[:10])]))
    verified = watching + verdict.seconds
    # When the last socket was made, not when the runner, short of CPU, came to notice it.
    last_up = max(control.path.stat().st_mtime for control in backend.controls.values())

    processes = [psutil.Process(child.pid) for child in backend.children.values()]
    start_cpu = cpu_seconds(processes)
    start = add_up(await read_counters(backend))
    idle_cpu = cpu_seconds(processes)
    await asyncio.sleep(IDLE_HELLOS * hello)
    idle_cpu = (cpu_seconds(processes) - idle_cpu) / (IDLE_HELLOS * hello) / len(processes)
    counters = await read_counters(backend)
    idle = add_up(counters) - start
    resident = [process.memory_info().rss / 1e6 for process in processes]
    private = [process.memory_full_info().uss / 1e6 for process in processes]
    records = start["route_records_sent"] / max(1, link_destinations(topology, verdict.statuses))
    return [
        Row("Launch to last node up", last_up - began, "s"),
        Row("Start of as many bare Python processes", bare_seconds, "s"),
        Row("Last node up to verified", verified - last_up, "s", bare_seconds),
        Row("Datagrams until verified", start["datagrams_sent"]),
        Row("Payload until verified", start["bytes_sent"], "B"),
        Row("Route records per link direction and destination", records, "", MAX_ROUTE_RECORDS),
        Row("Neighbours lost", start["neighbours_lost"] + idle["neighbours_lost"]),
        Row("CPU of all nodes until verified, imports included", start_cpu, "s"),
        Row("CPU of the collector", collector_cpu, "s"),
        Row("Resident memory, largest node", max(resident), "MB", MAX_RESIDENT_MB),
        Row("Resident memory, mean", mean(resident), "MB"),
        Row("Unshared memory, mean", mean(private), "MB"),
        Row(f"Settled: hellos in {IDLE_HELLOS * hello:g} s", idle["hellos_sent"]),
        Row("Settled: other datagrams", idle["datagrams_sent"] - idle["hellos_sent"], "", 0),
        Row("Settled: CPU per node, of one core", 100 * idle_cpu, "%"),
        Row("Largest hello", max(c["largest_hello"] for c in counters), "B", MAX_HELLO_BYTES),
    ]


async def benchmark(backend: ProcessBackend, bare_seconds: float) -> list[Row]:
    try:
        return await measure(backend, bare_seconds)
    finally:
        await backend.stop()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topology", help="a file, or a generator such as grid:8x8")
    source = parser.parse_args().topology
    try:
        topology = load_topology(source)
        backend = ProcessBackend(topology, Settings())
        backend.check_host()
        print(f"{source}: {len(topology.nodes)} nodes, {topology.link_count} links")
        print(
            f"Python {platform.python_version()}, {os.cpu_count()} cores, "
            f"load average {os.getloadavg()[0]:.1f} beforehand\n",
            flush=True,
        )
        rows = run_interruptibly(benchmark(backend, bare_start_seconds(len(topology.nodes))))
    except ClusterError as error:
        print(error, file=sys.stderr)
        return error.exit_status
    except TimeoutError:
        print("the nodes did not all start in time", file=sys.stderr)
        return 1
    print(*rows, sep="\n")
    return int(any(row.missed for row in rows))


if __name__ == "__main__":
    sys.exit(main())
