"""Check `routed_load` beside a real routing daemon, before and after a failure. Needs root.

    python -m benchmarks.follow TOPOLOGY babeld|bird-babel|bird-ospf

The expected values come from `ip route` in each namespace, and share no code with the node.
"""

import argparse
import json
import math
import os
import secrets
import subprocess
import sys
import time
from contextlib import ExitStack
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from benchmarks.race.contenders import CONTENDERS, PEERS, meshnode
from benchmarks.race.failures import victims
from cluster.backends import host
from cluster.backends.child import Child
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from cluster.signals import interruptible
from cluster.topology import Topology, load_topology
from meshnode.client import ask
from meshnode.errors import NodeError

Tables = dict[str, dict[str, list[str]]]
"""Next hops, by node and destination."""


def routed_load(tables: Tables) -> dict[str, float] | None:
    """Return None unless the tables deliver every pair."""
    load = dict.fromkeys(tables, 0.0)
    for destination in tables:
        hops = {node: tables[node].get(destination) for node in tables if node != destination}
        if not all(next_hops and set(next_hops) <= tables.keys() for next_hops in hops.values()):
            return None
        try:
            nearest_first = list(TopologicalSorter(hops).static_order())
        except CycleError:
            return None
        passing = dict.fromkeys(tables, 0.0)
        for node in reversed(nearest_first):
            if node != destination:
                load[node] += passing[node] / 2
                for hop in hops[node]:
                    passing[hop] += (1 + passing[node]) / len(hops[node])
    return load


class Beside(ExitStack):
    """In each namespace, a routing daemon and a meshnode that follows it."""

    def __init__(self, topology: Topology, daemon: str) -> None:
        super().__init__()
        self.wiring = Wiring(topology, secrets.token_hex(4))
        self.daemon = daemon
        self.live = topology.nodes
        self.children: dict[str, list[Child]] = {}

    def start(self, flags=lambda stem: ()) -> None:
        self.wiring.check_host()
        self.folder = Path(self.enter_context(host.socket_directory()))
        self.callback(self.wiring.remove)
        self.callback(lambda: [self.kill(node) for node in list(self.children)])
        self.wiring.build()

        def launch(node: str) -> None:
            stem = self.stem(node)
            commands = CONTENDERS[self.daemon](self.wiring, node, stem)
            commands += meshnode(self.wiring, node, stem, "--follow-kernel", *flags(stem))
            self.children[node] = [Child(c, os.environ, stem.with_suffix(".log")) for c in commands]

        self.wiring.in_each(self.live, launch)

    def stem(self, node: str) -> Path:
        return self.folder / str(self.wiring.plan.numbers[node])

    def kill(self, node: str) -> None:
        self.live = [other for other in self.live if other != node]
        for child in self.children.pop(node):
            child.kill()
            child.reap()

    def status(self, node: str) -> dict:
        try:
            return ask(f"{self.stem(node)}.sock", {"command": "status"})
        except NodeError:
            return {}

    def tables(self) -> Tables:
        wiring, tables = self.wiring, {}
        owners = {str(wiring.plan.ipv6(node)): node for node in self.live}
        leads_to = {wiring.interface(node): node for node in wiring.topology.nodes}

        def dump(node: str) -> None:
            routes = json.loads(subprocess.check_output(["ip", "-j", "-6", "route"]))
            tables[node] = {
                owners[route["dst"]]: [
                    leads_to[hop["dev"]] for hop in route.get("nexthops", [route])
                ]
                for route in sorted(routes, key=lambda route: -route["metric"])
                if route["dst"] in owners and route.get("dev") != "lo"
            }

        wiring.in_each(self.live, dump)
        return tables

    def agree(self, timeout: float) -> dict[str, dict]:
        """Wait until the tables stand still and every node's view of every value equals theirs."""
        until, wrong = time.monotonic() + timeout, "the routes do not deliver every pair"
        while time.monotonic() < until:
            time.sleep(len(self.live) / 20)
            if expected := routed_load(tables := self.tables()):
                statuses = {node: self.status(node) for node in self.live}
                wrong = next(_differences(statuses, expected), "")
                if not wrong and self.tables() == tables:
                    return statuses
        raise ClusterError(f"no agreement in {timeout:g} s: {wrong or 'the routes keep changing'}")


def _differences(statuses: dict[str, dict], expected: dict[str, float]):
    for node, status in statuses.items():
        if status.get("network", {}).keys() != expected.keys():
            yield f"{node} does not know exactly the live nodes"
        for other, values in status.get("network", {}).items():
            found, right = values["routed_load"], expected.get(other, math.nan)
            if not math.isclose(found, right, rel_tol=1e-9, abs_tol=1e-9):
                yield f"{node} has routed_load {found} for {other}, and the tables give {right}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.follow", description=__doc__)
    parser.add_argument("topology")
    parser.add_argument("daemon", choices=PEERS)
    parser.add_argument("--timeout", type=float, default=300)
    options = parser.parse_args()
    topology = load_topology(options.topology)
    host.need_open_files(4 * len(topology.costs) + 64)
    with Beside(topology, options.daemon) as lab:

        def check(when: str, began: float) -> None:
            statuses = lab.agree(options.timeout)
            differ = sum(abs(s["routed_load"] - s["load"]) > 1e-6 for s in statuses.values())
            print(
                f"{time.monotonic() - began:.0f} s after {when}: routed_load equals the kernel "
                f"tables' on all {len(statuses)} nodes, and differs from load on {differ}",
                flush=True,
            )

        began = time.monotonic()
        lab.start()
        check("the start", began)
        for victim in victims(topology, 1):
            lab.kill(victim)
            check(f"node {victim} failed", time.monotonic())


if __name__ == "__main__":
    try:
        with interruptible("the namespaces are removed"):
            main()
    except ClusterError as error:
        print(f"follow: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
