"""The campaign's radios and tunnels: which links they are, and the weather that strikes them."""

from collections.abc import Callable
from random import Random

from cluster.sim.network import Simulation
from cluster.topology import Topology
from meshnode.protocol import LinkType

MIXES: tuple[tuple[LinkType, ...], ...] = (
    ("wireless",),
    ("wireless",),
    ("wireless", "wired"),
    ("wireless", "wired", "tunnel"),
    ("tunnel", "wired"),
    ("wired",),
)

CHANNELS: tuple[tuple[LinkType, ...], ...] = (
    ("wireless",),
    ("wireless",),
    ("wireless", "wired"),
    (),
)
"""Without a channel, a wireless link is a peer or has an interface of its own."""

QUALITIES = (1.0, 1.0, 0.9, 0.7, 0.5)

TUNNEL_DELAYS = (0.0, 0.004, 0.02, 0.04, 0.1)
"""Each way. The round trips lie below, within and above the range that sets a tunnel's cost."""


def choose_types(topology: Topology, rng: Random) -> tuple[LinkType, ...]:
    """Give each link a type, and return the types whose links share channels."""
    mix = rng.choice(MIXES)
    for a, b in topology.links():
        topology.types[a, b] = topology.types[b, a] = rng.choice(mix)
    return rng.choice(CHANNELS) if "wireless" in mix else ("wired",)


def choose_climate(simulation: Simulation, rng: Random, tell: Callable[[str], None]) -> None:
    """Give radios their qualities and tunnels their delays. The configured costs stay."""
    for a, b in simulation.topology.links():
        kind = simulation.topology.types[a, b]
        if kind == "wireless":
            there, back = rng.choice(QUALITIES), rng.choice(QUALITIES)
            simulation.weather(a, b, one_way=True).drift(there)
            simulation.weather(b, a, one_way=True).drift(back)
            tell(f"link {a} {b} is wireless, quality {there:g}, back {back:g}")
        elif kind == "tunnel":
            delay = rng.choice(TUNNEL_DELAYS)
            simulation.weather(a, b).delay(delay)
            tell(f"link {a} {b} is a tunnel, {delay:g} s longer")


def strike(simulation: Simulation, rng: Random) -> str:
    """Change the weather on one link, or on all links of a node, and say how."""
    a, b = rng.sample(rng.choice(list(simulation.topology.links())), 2)
    ends = list(simulation.topology.costs[a]) if rng.random() < 0.25 else [b]
    one_way = rng.random() < 0.3
    calls: dict[str, tuple[float, ...]] = {
        "fade": (rng.choice((0.3, 1.0, 2.0, 5.0, 12.0)),),
        "flap": (rng.choice((0.5, 2.0)), rng.choice((0.5, 2.0, 5.0))),
        "bursts": (rng.choice((1.0, 5.0)), rng.choice((0.05, 0.3, 1.0))),
        "spike": (rng.choice((0.1, 0.5, 2.0)), rng.choice((0.5, 3.0))),
    }
    kinds = {simulation.topology.types[a, end] for end in ends}
    if kinds == {"wireless"}:
        calls["drift"] = (rng.choice(QUALITIES), rng.choice((0.0, 2.0, 10.0)))
    elif kinds == {"tunnel"}:
        calls["delay"] = (rng.choice(TUNNEL_DELAYS),)
    name = rng.choice(list(calls))
    for end in ends:
        getattr(simulation.weather(a, end, one_way), name)(*calls[name])
    numbers = ", ".join(f"{number:g}" for number in calls[name])
    return f"{name}({numbers}) on {a} {'->' if one_way else '<->'} {', '.join(ends)}"
