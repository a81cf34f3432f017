"""How each daemon is started. babeld and BIRD run as in a lab with `--routing`.

The others get the same hellos, costs and addresses. BFD is at 100 ms times 3, and FRR's SPF delay
is 0. The compiled contenders run the folder that COMPILED_TREE names.
"""

import os
import shutil
import sys
from functools import cache
from pathlib import Path

import networkx as nx

from cluster.backends.daemons import DEAD_TIME, Command, babeld, bird_babel, bird_ospf, links
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from deploy.build_compiled import BuildError, check_tree
from meshnode.cost import format_cost

FRR = Path("/usr/lib/frr")


def ospf_links_in_use(wiring: Wiring) -> list[tuple[str, str]]:
    """Return the directed links that are a shortest path between their ends, by OSPF's costs."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    for node, neighbours in wiring.topology.costs.items():
        costs = links(wiring, node, 100)
        graph.add_weighted_edges_from((node, n, costs[wiring.interface(n)]) for n in neighbours)
    distances = dict(nx.all_pairs_dijkstra_path_length(graph))
    return [(a, b) for a, b, cost in graph.edges(data="weight") if distances[a][b] == cost]


def meshnode(wiring: Wiring, node: str, stem: Path, *flags: str) -> list[Command]:
    costs = wiring.topology.costs[node].items()
    return [
        [
            *(sys.executable, "-P", "-m", "meshnode", "start"),
            *(f"--id={node}", f"--control={stem}.sock", f"--announce={wiring.plan.ipv6(node)}"),
            *(f"--interface={wiring.interface(n)},cost={format_cost(cost)}" for n, cost in costs),
            *(flags or ["--install-routes"]),
        ]
    ]


def meshnode_uniform(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    return meshnode(wiring, node, stem, "--install-routes", "--timers=uniform")


def meshnode_fast(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    return meshnode(wiring, node, stem, "--install-routes", "--hello=0.1")


@cache
def compiled_tree(folder: str) -> Path:
    if not folder:
        raise ClusterError("run make compiled TREE=DIR, and set COMPILED_TREE=DIR")
    try:
        return check_tree(Path(folder), ("meshnode",))
    except BuildError as error:
        raise ClusterError(str(error)) from None


def on_compiled_core(commands: list[Command]) -> list[Command]:
    tree = compiled_tree(os.environ.get("COMPILED_TREE", ""))
    return [["env", f"PYTHONPATH={tree}", *command] for command in commands]


def meshnode_compiled(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    return on_compiled_core(meshnode(wiring, node, stem))


def meshnode_compiled_fast(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    return on_compiled_core(meshnode_fast(wiring, node, stem))


def tuned_babeld(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    flags = f"--babeld-socket={stem}.babeld", f"--babeld-config={stem}.conf", "--babeld-force"
    return babeld(wiring, node, stem) + meshnode(wiring, node, stem, *flags)


def bird_ospf_bfd(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    return bird_ospf(wiring, node, stem, bfd=True)


def frr_ospf_bfd(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    ospf = ["interface lo", " ipv6 ospf6 area 0", " ipv6 ospf6 passive"]
    for name, cost in links(wiring, node, 100).items():
        options = ["area 0", "network point-to-point", f"cost {cost}", "hello-interval 1"]
        options += [f"dead-interval {DEAD_TIME}", "bfd", "bfd profile fast"]
        ospf += [f"interface {name}", *(f" ipv6 ospf6 {option}" for option in options)]
    ospf += ["router ospf6", f" ospf6 router-id {wiring.plan.ipv4(node)}"]
    ospf += [" timers throttle spf 0 0 0", " log-adjacency-changes"]
    timers = ["  receive-interval 100", "  transmit-interval 100", "  detect-multiplier 3"]
    home = stem.with_suffix(".frr")
    daemons = {
        # The kernel removes the routes of a nexthop object without a notification to score.
        "zebra": (["no zebra nexthop kernel enable"], ["--v6-rr-semantics"]),
        "bfdd": (["bfd", " profile fast", *timers], [f"--bfdctl={home}/bfdd.sock"]),
        "ospf6d": (ospf, []),
    }
    home.mkdir(exist_ok=True)
    shutil.chown(home, "frr", "frr")  # FRR drops root
    home.parent.chmod(0o711)
    (home / "zserv").unlink(missing_ok=True)
    # A daemon that finds no zebra tries again only after 10 s.
    wait = ["sh", "-c", 'until [ -S "$0" ]; do sleep 0.5; done; exec "$@"', f"{home}/zserv"]
    commands = []
    for name, (lines, flags) in daemons.items():
        (home / f"{name}.conf").write_text("\n".join(lines) + "\n")
        files = ["-f", f"{home}/{name}.conf", "-i", f"{home}/{name}.pid", "-z", f"{home}/zserv"]
        common = [f"--vty_socket={home}", "--vty_port=0", "--log=stdout", "--limit-fds=1024"]
        commands.append(
            [*([] if name == "zebra" else wait), str(FRR / name), *files, *common, *flags]
        )
    return commands


CONTENDERS = {
    "meshnode": meshnode,
    "meshnode-uniform": meshnode_uniform,
    "meshnode-fast": meshnode_fast,
    "meshnode-compiled": meshnode_compiled,
    "meshnode-compiled-fast": meshnode_compiled_fast,
    "babeld": babeld,
    "babeld-tuned": tuned_babeld,
    "bird-babel": bird_babel,
    "bird-ospf": bird_ospf,
    "bird-ospf-bfd": bird_ospf_bfd,
    "frr-ospf-bfd": frr_ospf_bfd,
}
