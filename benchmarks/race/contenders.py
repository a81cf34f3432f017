"""How each daemon is started: 1 s hellos, the topology's costs, one IPv6 address per node.

All else is each daemon's default, but for OSPF's dead time of 3 s.
"""

import sys
from pathlib import Path

from cluster.backends.wiring import Wiring
from meshnode.cost import UNIT, format_cost

Command = list[str]


def links(wiring: Wiring, node: str, scale: int = 1, inward: bool = False) -> dict[str, int]:
    """Return a whole-number cost for each interface. Babel states costs at the receiving end."""
    costs = wiring.topology.costs
    return {
        wiring.interface(other): min(
            max(round(scale * (costs[other][node] if inward else cost) / UNIT), 1), 30_000
        )
        for other, cost in costs[node].items()
    }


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


def bird_ospf(wiring: Wiring, node: str, stem: Path) -> list[Command]:
    interfaces = " ".join(
        f'interface "{name}" {{ type ptp; hello 1; dead 3; cost {cost}; }};'
        for name, cost in links(wiring, node, 100).items()
    )
    area = f"area 0 {{ {interfaces} stubnet {wiring.plan.ipv6(node)}/128; }};"
    return _bird(wiring, node, stem, f"protocol ospf v3 {{ ipv6 {{ import all; }}; {area} }}")


CONTENDERS = {
    "meshnode": meshnode,
    "meshnode-uniform": meshnode_uniform,
    "babeld": babeld,
    "babeld-tuned": tuned_babeld,
    "bird-babel": bird_babel,
    "bird-ospf": bird_ospf,
}
PEERS = ("babeld", "bird-babel", "bird-ospf")
