"""Two costs of the protocol core, with this code and with the last release.

    python benchmarks/beside_release.py hub     one cost change at a node with 1,000 links
    python benchmarks/beside_release.py start   a simulated cold start of ba:1000

Each side has a process of its own, and the figures are CPU time and peak memory.
"""

import argparse
import gc
import json
import resource
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.topology import load_topology
from meshnode.cost import UNIT

SCRIPT = Path(__file__).resolve()


class Timed(Simulation):
    cpu = 0.0

    def run(self, seconds: float) -> None:
        began = time.process_time()
        super().run(seconds)
        self.cpu += time.process_time() - began


def start(size: int) -> dict[str, float]:
    simulation = Timed(load_topology(f"ba:{size}", seed=0))
    if not verify(simulation, 300).converged:
        sys.exit("not exact")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return {"CPU s": simulation.cpu, "peak MB": peak}


def hub(size: int) -> dict[str, float]:
    """Only the hub is a real node. Each neighbour offers itself, and routes the rest through it."""
    from random import Random

    from meshnode.protocol import Address, Node, Settings, records, wire

    node, now, times = Node(Settings("hub"), 0.0, Random(0)), 0.0, []
    addresses = [Address(str(number), 1) for number in range(size)]

    def hear(address: Address, number: int, *heard: tuple[object, ...]) -> None:
        link = node.sensing.links[address]
        header = (link.tag_in, number, 3_600_000, 0, 2**53, 2**32 - 1)
        node.receive(wire.encode(wire.DATA, *header, *heard), address, now)

    for address in addresses:
        node.add_peer(address, UNIT, now)
        echo = node.sensing.endpoints[address].token
        offer = wire.encode(wire.OFFER, 1, echo, address.host, 1, "full", "volume")
        node.receive(offer, address, now)
        hear(address, 1, (records.ROUTE, address.host, 0, 0, 1.0))
    for round_ in range(6):
        node.tick(now := now + 0.1)
        for link in node.sensing.links.values():  # as if all were delivered
            link.outbox.pending.clear()
            link.outbox.in_flight.clear()
        node.datagrams()
        began = time.process_time()
        node.add_peer(addresses[round_], UNIT // 2, now)
        for _ in range(2):  # the route pass, and then the centrality pass
            node.tick(now := now + 0.06)
        times.append(time.process_time() - began)
        if node.router.routes[addresses[round_].host].distance != UNIT // 2:
            sys.exit("the route did not follow the cost")
    return {"CPU s": median(times[1:])}


CASES = {"hub": hub, "start": start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--compiled", type=Path, metavar="DIR", help="from make compiled TREE=DIR")
    parser.add_argument("--measure", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        gc.disable()  # a collection would walk every node's tables, which no daemon does
        print(json.dumps(CASES[given.case](given.size)))
        return
    sys.path.insert(0, str(SCRIPT.parents[1]))
    from deploy.build_compiled import tree_or_exit
    from tests.release.trees import NEW, RELEASE, Tree, extract_release

    sides = {"this code": NEW}
    if given.compiled:
        sides["compiled"] = Tree(tree_or_exit(given.compiled))
    with tempfile.TemporaryDirectory() as folder:
        job = (SCRIPT, given.case, f"--size={given.size}", "--measure")
        old = json.loads(Tree(extract_release(Path(folder))).run(*job))
        results = [json.loads(tree.run(*job)) for tree in sides.values()]
    print(f"{'':10}{RELEASE:>12}" + "".join(f"{title:>12}{'ratio':>8}" for title in sides))
    for name, was in old.items():
        cells = (f"{new[name]:12,.3f}{new[name] / was:8.2f}" for new in results)
        print(f"{name:10}{was:12,.3f}" + "".join(cells))


if __name__ == "__main__":
    main()
