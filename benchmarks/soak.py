"""A simulated week of churn, which must end exact with the routers' memory flat.

    python -m benchmarks.soak [--days 7]

Five routers run throughout. Visitors come and go, and no id, address or prefix is used twice.
"""

import argparse
import gc
import sys
import time
from random import Random
from types import FunctionType, ModuleType

from cluster.model.faults import FailLink, FailNode, RestoreLink, SetCost
from cluster.sim.network import Host, Simulation
from cluster.sim.verify import verify
from cluster.sim.wiring import connect
from cluster.topology import Topology, load_topology
from meshnode.cost import UNIT
from meshnode.prefixes import DEFAULT_ROUTES
from meshnode.protocol import LinkType, Settings, Timing
from meshnode.protocol.forwarding import Forwarding

DAY = 86_400
ROUND = 900
"""Seconds between two visitors."""
VISITORS = 2
TIMING = Timing(hello=20.0)
REST = 3600
"""Seconds without visitors that end each day: longer than any timer that keeps their state."""
FLAT = 1.1
"""The most references that the routers may hold, as a multiple of the first day's.

Bytes are shown too, but they swing: a Python table keeps its room until it is next resized.
"""


class Soak(Simulation):
    def __init__(self, seed: int) -> None:
        super().__init__(load_topology("ring:5"), self._settings, seed=seed, radio=True)
        self.routers, self.ring = self.topology.nodes, list(self.topology.links())
        self.visitors: list[str] = []
        self.visits = self.prefixes = 0
        self._choices = Random(seed)
        self.run(1)
        self.tables = {key: Forwarding(node) for key, node in self.nodes().items()}
        self.on_step = self._forward

    def churn(self) -> None:
        rng = self._choices
        if len(self.visitors) == VISITORS:
            self._leave(self.visitors.pop(0), goodbye=rng.random() < 0.5)
        self._visit(rng.sample(self.routers, 2), "wireless" if rng.random() < 0.5 else "wired")
        for key in self.visitors[-1], rng.choice(self.routers):
            self._renumber(key)
        a, b = rng.choice(self.ring)
        self.apply(rng.choice((FailLink(a, b, "silent"), SetCost(a, b, rng.randint(1, 3) * UNIT))))
        self.run(ROUND / 2)
        self.apply(RestoreLink(a, b))
        self.run(ROUND / 2)

    def rest(self) -> None:
        """Leave the routers with an equal amount to know, so that days can be compared."""
        while self.visitors:
            self._leave(self.visitors.pop(), goodbye=False)
        for key in self.routers:
            self.announce(key, [self._fresh_prefix()])
        self.run(REST)

    def memory(self) -> tuple[int, int]:
        """Return the references and the bytes that the routers and their forwarding tables hold."""
        seen, references, total, waiting = set(), 0, 0, list[object](self.tables.values())
        while waiting:
            references += 1
            each = waiting.pop()
            if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
                seen.add(id(each))
                total += sys.getsizeof(each)
                waiting += gc.get_referents(each)
                if isinstance(each, dict):  # `get_referents` passes over keys that are text
                    waiting += each
        return references, total

    def _settings(self, key: str) -> Settings:
        return Settings(key, timing=TIMING, install=True)

    def _forward(self, host: Host) -> None:
        table = self.tables.get(host.id)
        if table and host.node and (host.node.tables.moved or table.deadline() <= self.now):
            table.update(self.now)

    def _visit(self, routers: list[str], kind: LinkType) -> None:
        self.visits += 1
        key, links = f"visitor-{self.visits}", Topology()
        for topology in links, self.topology:
            for router in routers:
                topology.add_link(key, router, UNIT)
                topology.types[key, router] = topology.types[router, key] = kind
        self.hosts[key] = Host(key)
        hosts = {name: self.hosts[name] for name in links.nodes}
        self._links |= connect(
            links, hosts, loss=0.0, parallel=1, interfaces=False, channels=["wireless"]
        )
        self._revive(self.hosts[key])
        for router in routers:
            node = self.nodes()[router]
            self._plug(node, self.wires(router, key)[0])
            self._step(self.hosts[router], node)
        self.visitors.append(key)

    def _leave(self, key: str, goodbye: bool) -> None:
        node = self.nodes()[key]
        if goodbye:
            node.close(self.now)
            self._step(self.hosts[key], node)
        self.apply(FailNode(key))
        for router in self.topology.costs[key]:
            (wire,) = self.wires(router, key)
            if wire.interface:
                wire.interface.wires.remove(wire)
            else:
                self.apply(FailLink(router, key, "down"))  # the peer is no longer configured
            del self._links[router, key], self._links[key, router]
        self.conditions.links.clear()
        self.topology.remove_node(key)
        del self.hosts[key], self.conditions.nodes[key]

    def _renumber(self, key: str) -> None:
        rng = self._choices
        fresh = [self._fresh_prefix() for _ in range(rng.choice((1, 2, 3, 60)))]
        self.announce(key, [*fresh, *(DEFAULT_ROUTES if rng.random() < 0.3 else ())])

    def _fresh_prefix(self) -> bytes:
        self.prefixes += 1
        return b"\xfd" + self.prefixes.to_bytes(7) + bytes(8) + bytes([64])


def is_exact(soak: Soak) -> bool:
    verdict = verify(soak, REST)
    for mismatch in verdict.mismatches[:5]:
        print(mismatch, file=sys.stderr)
    return verdict.converged


def main() -> int:
    parser = argparse.ArgumentParser(description="A simulated week of churn.")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.days < 2:
        parser.error("--days: it takes two to compare")
    soak, sizes, exact = Soak(options.seed), [], True
    print("| Day | Visitors | Prefixes | Exact | References | Memory | CPU |")
    print("|--:|--:|--:|---|--:|--:|--:|")
    for day in range(1, options.days + 1):
        while soak.now < day * DAY - REST:
            soak.churn()
        today = is_exact(soak)
        soak.rest()
        today &= is_exact(soak)
        exact &= today
        references, size = soak.memory()
        sizes.append(references)
        print(
            f"| {day} | {soak.visits:,} | {soak.prefixes:,} | {'yes' if today else 'NO'} "
            f"| {references:,} | {size / 1000:.0f} kB | {time.process_time():.0f} s |",
            flush=True,
        )
    flat = max(sizes) <= FLAT * sizes[0]
    print("Memory is flat." if flat else "MEMORY GROWS.")
    return 0 if exact and flat else 1


if __name__ == "__main__":
    sys.exit(main())
