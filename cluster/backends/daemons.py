"""How other routing daemons are started: 1 s hellos, the topology's costs, one IPv6 address.

All else is each daemon's default, but for OSPF's dead time of 3 s. Each function writes a node's
files beside `stem`, and returns the commands to run in its namespace.
"""

from collections.abc import Callable
from pathlib import Path

from cluster.backends.wiring import Wiring
from meshnode.cost import UNIT

Command = list[str]

DEAD_TIME = 3


def links(wiring: Wiring, node: str, scale: int = 1, inward: bool = False) -> dict[str, int]:
    """Return a whole-number cost for each interface. Babel states costs at the receiving end."""
    costs = wiring.topology.costs
    return {
        wiring.interface(other): min(
            max(round(scale * (costs[other][node] if inward else cost) / UNIT), 1), 30_000
        )
        for other, cost in costs[node].items()
    }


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


DAEMONS: dict[str, Callable[[Wiring, str, Path], list[Command]]] = {
    "babeld": babeld,
    "bird-babel": bird_babel,
    "bird-ospf": bird_ospf,
}
