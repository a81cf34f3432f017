"""How each daemon is started: 1 s hellos, the topology's costs, one IPv6 address per node.

All else is each daemon's default, but for OSPF's dead time of 3 s, BFD at 100 ms times 3, and
FRR's SPF delay of 0.
"""

import shutil
import sys
from pathlib import Path

import networkx as nx

from cluster.backends.wiring import Wiring
from meshnode.cost import UNIT, format_cost

Command = list[str]

DEAD_TIME = 3
FRR = Path("/usr/lib/frr")


def links(wiring: Wiring, node: str, scale: int = 1, inward: bool = False) -> dict[str, int]:
    """Return a whole-number cost for each interface. Babel states costs at the receiving end."""
    costs = wiring.topology.costs
    return {
        wiring.interface(other): min(
            max(round(scale * (costs[other][node] if inward else cost) / UNIT), 1), 30_000
        )
        for other, cost in costs[node].items()
    }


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


def babeld(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    lines = [
        "default type wired hello-interval 1",
        "skip-kernel-setup true",
        f"local-path-readwrite {stem}.babeld",
        *(
            f"interface {name} rxcost {cost}"
            for name, cost in links(wiring, node, 96, True).items()
        ),
        f"redistribute local ip {wiring.plan.ipv6(node)}/128 allow",
        "redistribute local deny",
    ]
    stem.with_suffix(".conf").write_text("\n".join(lines) + "\n")
    return [["babeld", "-c", f"{stem}.conf", "-I", "", "-S", f"{stem}.state"]]


def tuned_babeld(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    flags = f"--babeld-socket={stem}.babeld", f"--babeld-config={stem}.conf", "--babeld-force"
    return babeld(wiring, node, stem) + meshnode(wiring, node, stem, *flags)


def _bird(wiring: Wiring, node: str, stem: Path, protocol: str) -> list[Command]:
    stem.with_suffix(".conf").write_text(
        f"router id {wiring.plan.ipv4(node)};\n"
        "protocol device {}\n"
        'protocol direct { ipv6; interface "lo"; }\n'
        "protocol kernel { ipv6 { export where source != RTS_DEVICE; }; }\n"
        f"{protocol}\n"
    )
    return [["bird", "-f", "-c", f"{stem}.conf", "-s", f"{stem}.ctl"]]


def bird_babel(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    interfaces = " ".join(
        f'interface "{name}" {{ type wired; hello interval 1 s; rxcost {cost}; }};'
        for name, cost in links(wiring, node, 96, inward=True).items()
    )
    protocol = f"protocol babel {{ ipv6 {{ import all; export all; }}; {interfaces} }}"
    return _bird(wiring, node, stem, protocol)


def bird_ospf(wiring: Wiring, node: str, stem: Path, bfd: bool = False) -> list[Command]:
    options = f"type ptp; hello 1; dead {DEAD_TIME}; bfd {'yes' if bfd else 'no'};"
    interfaces = " ".join(
        f'interface "{name}" {{ {options} cost {cost}; }};'
        for name, cost in links(wiring, node, 100).items()
    )
    area = f"area 0 {{ {interfaces} stubnet {wiring.plan.ipv6(node)}/128; }};"
    protocols = f"protocol ospf v3 {{ ipv6 {{ import all; }}; {area} }}"
    if bfd:
        protocols += '\nprotocol bfd { interface "to*" { interval 100 ms; multiplier 3; }; }'
    return _bird(wiring, node, stem, protocols)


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
    "babeld": babeld,
    "babeld-tuned": tuned_babeld,
    "bird-babel": bird_babel,
    "bird-ospf": bird_ospf,
    "bird-ospf-bfd": bird_ospf_bfd,
    "frr-ospf-bfd": frr_ospf_bfd,
}
PEERS = ("babeld", "bird-babel", "bird-ospf")
