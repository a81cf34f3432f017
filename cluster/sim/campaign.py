"""Random networks under random faults. A seed decides everything, so it replays a failure."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

from cluster.model.faults import (
    Change,
    FailLink,
    FailNode,
    RestoreLink,
    RestoreNode,
    SetCost,
    SetLoss,
)
from cluster.sim import node_faults, radio_faults
from cluster.sim.forwarding import Announcers, ForwardingWatch
from cluster.sim.invariants import (
    LoopWatch,
    Violation,
    check_freed,
    check_quiet,
    check_quiet_once_steady,
)
from cluster.sim.network import Medium, Simulation
from cluster.sim.verify import verify
from cluster.topology import Topology
from meshnode.cost import UNIT
from meshnode.protocol import Settings, Timing
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.settings import Mode
from meshnode.protocol.timers import SLOWEST

COSTS = (
    (UNIT,),
    (UNIT, 2 * UNIT, 3 * UNIT),
    (UNIT // 10, 2 * UNIT // 10, 3 * UNIT // 10, UNIT, 4096 * UNIT),
)
"""Few values, so that paths tie."""

PAUSES = (0.0, 0.001, 0.005, 0.02, 0.1, 0.1, 0.5, 1.0, 2.5)
"""Between faults: most strike while the last repair is under way."""

LONG_PAUSES = (35.0, 70.0)
"""Past the times after which a stalled node resets itself and a lost destination is forgotten."""

WARM_UPS = (0.0, 3.0, 12.0)
"""Before the first fault on radio links, so that it may strike during probation or after it."""

NONSENSE = 0.25
"""The share of seeds that end with a faulty neighbour."""

TIMEOUT = 120.0

RADIO_TIMEOUT = 600.0
"""A link that has flapped is doubted for two minutes, and a quality is measured over longer."""


def run_seed(
    seed: int,
    tell: Callable[[str], None] | None = None,
    prepare: Callable[[Simulation], object] | None = None,
    radio: bool | None = None,
) -> str | None:
    """Return what went wrong, or None.

    `tell` gets the story of the run, and `prepare` the simulation before any node starts.
    `radio` adds link types, channels and weather. By default the odd seeds have them.
    """
    rng = Random(seed)
    radio = seed % 2 == 1 if radio is None else radio
    simulation, wires = _random_simulation(rng, tell or (lambda _: None), radio)
    if tell:
        simulation.on_event = lambda host, e: tell(f"{simulation.now:8.3f}   {host.id}: {e.text}")
    announcers = Announcers(simulation, Random(f"prefixes {seed}"), tell or (lambda _: None))
    if prepare:
        prepare(simulation)
    LoopWatch(simulation)
    kernels = ForwardingWatch(simulation)
    inside, story = Random(f"inside {seed}"), tell or (lambda _: None)
    try:
        simulation.run(rng.choice(PAUSES))
        if radio:
            simulation.run(rng.choice(WARM_UPS))
        for _ in range(rng.randint(1, 12)):
            _strike(simulation, rng, wires, tell)
            announcers.strike()
            kernels.look()
            node_faults.maybe_hand_over(simulation, inside, story)
            simulation.run(rng.choice(LONG_PAUSES if rng.random() < 0.01 else PAUSES))
        _end_faults(simulation, wires)
        _verify(simulation, RADIO_TIMEOUT if radio else TIMEOUT)
        _clear_the_air(simulation)
        timing = Timing()
        if any(node.router.lost or node.criticals.lost for node in simulation.nodes().values()):
            simulation.run(timing.forget + 2 * timing.hello / SLOWEST)
        simulation.run(5 * timing.hello)
        kernels.wait_out_holds()
        if radio:
            _verify(simulation, RADIO_TIMEOUT)  # the costs must find their way back
            check_quiet_once_steady(simulation, timing.hello / SLOWEST + 1, RADIO_TIMEOUT)
        else:
            check_quiet(simulation, timing.hello / SLOWEST + 1)
        kernels.check_exact()
        check_freed(simulation)
        _verify(simulation, timeout=0)
        if inside.random() < NONSENSE:
            simulation.on_step = None  # a false offer can make a loop through its sender
            node_faults.talk_nonsense(simulation, inside, story)
    except Violation as violation:
        return f"at {simulation.now:.3f} s, {violation}"
    except Exception as error:
        if tell:
            raise
        return f"at {simulation.now:.3f} s, a crash: {error!r}"
    return None


def random_topology(rng: Random) -> Topology:
    names = [f"n{number}" for number in range(rng.randint(2, 12))]
    rng.shuffle(names)
    topology, costs, directed = Topology(), rng.choice(COSTS), rng.random() < 0.4

    def link(a: str, b: str) -> None:
        topology.add_link(a, b, rng.choice(costs), rng.choice(costs) if directed else None)

    reach = rng.choice((1, 2, len(names)))  # long and thin, or bushy
    for place, name in enumerate(names):
        topology.add_node(name)
        if place and rng.random() < 0.95:
            link(name, rng.choice(names[max(0, place - reach) : place]))
    for _ in range(rng.randint(0, len(names))):
        link(*rng.sample(names, 2))
    return topology


def _random_simulation(
    rng: Random, tell: Callable[[str], None], radio: bool
) -> tuple[Simulation, int]:
    topology = random_topology(rng)
    mode: Mode = "local" if rng.random() < 0.15 else "full"
    score = rng.choice(("volume", "volume", "size"))
    traffic = {node: rng.choice((1.0, 1.0, 1.0, 0.0, 2.5)) for node in topology.nodes}
    air = Medium(
        delay=rng.choice((0.001, 0.01, 0.1)),
        jitter=rng.choice((0.0, 0.005, 0.04)),
        loss=rng.choice((0.0, 0.0, 0.1, 0.3)),
        duplicate=rng.choice((0.0, 0.1)),
        reorder=rng.choice((0.0, 0.2)),
    )
    wires, interfaces = rng.choice((1, 1, 1, 1, 2)), rng.random() < 0.3
    keys = Keys([rng.randbytes(32)]) if rng.random() < 0.2 else None
    tell(f"{mode} mode, {air}, {wires} wire(s) a link, interfaces {interfaces}, key {bool(keys)}")
    for a, b in topology.links():
        there, back = topology.costs[a][b] / UNIT, topology.costs[b][a] / UNIT
        tell(f"link {a} {b}, cost {there:g}, back {back:g}")
    channels = radio_faults.choose_types(topology, rng) if radio else ()
    simulation = Simulation(
        topology,
        lambda node: Settings(node, mode, score, traffic[node]),
        air,
        rng.getrandbits(32),
        keys=keys,
        spread=rng.choice((0.0, 0.05, 2.0)),
        interfaces=interfaces,
        wires=wires,
        radio=radio,
        channels=channels,
    )
    if radio:
        tell(f"shared channels: {', '.join(channels) or 'none'}")
        radio_faults.choose_climate(simulation, rng, tell)
    return simulation, wires


def _strike(
    simulation: Simulation, rng: Random, wires: int, tell: Callable[[str], None] | None
) -> None:
    links = list(simulation.topology.links())
    if links and simulation.radio and rng.random() < 0.5:
        story = radio_faults.strike(simulation, rng)
        if tell:
            tell(f"{simulation.now:8.3f} {story}")
        return
    if links and wires > 1 and rng.random() < 0.4:
        (a, b), number, broken = rng.choice(links), rng.randrange(wires), rng.random() < 0.7
        simulation.set_wire(a, b, number, broken)
        if tell:
            tell(
                f"{simulation.now:8.3f} wire {number} of {a} {b} {'breaks' if broken else 'works'}"
            )
        return
    for change in list(_random_changes(simulation, rng, links)):
        if tell:
            tell(f"{simulation.now:8.3f} {change}")
        simulation.apply(change)


def _random_changes(
    simulation: Simulation, rng: Random, links: list[tuple[str, str]]
) -> Iterator[Change]:
    conditions, nodes = simulation.conditions, simulation.topology.nodes
    node = rng.choice(nodes)
    kinds = ["kill", "freeze", "restart", "restore", "restore"]
    kind = rng.choice(
        kinds + (["link", "link", "one way", "cost", "cost", "split"] if links else [])
    )
    a, b = rng.sample(rng.choice(links), 2) if links else ("", "")
    if kind in ("kill", "restart"):
        yield FailNode(node)
        if kind == "restart":
            yield RestoreNode(node)
    elif kind == "freeze" and node not in conditions.nodes:
        yield FailNode(node, "frozen")
    elif kind == "restore":
        yield from (RestoreNode(key) for key in conditions.nodes if rng.random() < 0.7)
        yield from (RestoreLink(*key) for key in conditions.links if rng.random() < 0.7)
        yield from (
            SetLoss(*key, simulation.air.loss) for key in conditions.losses if rng.random() < 0.7
        )
    elif kind == "link":
        yield FailLink(a, b, "down" if rng.random() < 0.5 else "silent")
    elif kind == "one way":
        yield SetLoss(a, b, 1.0, one_way=True)
    elif kind == "cost":
        yield SetCost(a, b, rng.choice(rng.choice(COSTS)), one_way=rng.random() < 0.5)
    elif kind == "split":
        side = {key for key in nodes if rng.random() < 0.5}
        yield from (FailLink(x, y, "silent") for x, y in links if (x in side) != (y in side))


def _end_faults(simulation: Simulation, wires: int) -> None:
    """What has failed stays failed, and the air stays as bad as it is, but steady."""
    for a, b in simulation.topology.links():
        if simulation.radio:
            simulation.weather(a, b).calm()
        for number in range(wires):
            simulation.set_wire(a, b, number)


def _clear_the_air(simulation: Simulation) -> None:
    """A lost or late hello is answered by probes, so quiet is judged on clean links."""
    simulation.air = replace(simulation.air, loss=0.0, duplicate=0.0, reorder=0.0)
    for a, b in simulation.topology.links():
        for way in (a, b), (b, a):
            if simulation.conditions.losses.get(way) != 1:
                simulation.apply(SetLoss(*way, 0.0, one_way=True))
        if simulation.radio:
            simulation.weather(a, b).drift(1.0)


def _verify(simulation: Simulation, timeout: float) -> None:
    verdict = verify(simulation, timeout, hold=min(timeout, 1.0))
    if not verdict.converged:
        raise Violation("; ".join(map(str, verdict.mismatches[:3])) or "the nodes never settled")
