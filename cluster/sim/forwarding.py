"""Forwarding by longest prefix in a simulation: each host's kernel, and where packets go.

Every node runs the forwarding table that the daemon installs. A loop is allowed only in the two
cases of docs/gateways.md, while news of a new prefix or of a change among several origins is on
its way, and only for as long as `bound` says.
"""

from collections.abc import Callable, Iterable
from random import Random
from typing import NamedTuple

from cluster.sim.invariants import Violation
from cluster.sim.network import Host, Simulation, is_released
from meshnode.prefixes import contains, format_prefix, is_default, parse_prefix
from meshnode.protocol import Address, Node, Settings, Timing
from meshnode.protocol.forwarding import Forwarding, Hops
from meshnode.protocol.settings import NEVER

DEFAULT = parse_prefix("0.0.0.0/0")
NESTED = tuple(map(parse_prefix, ("10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16")))
"""What the campaign's nodes announce, beside an address each."""

FILLER = tuple(parse_prefix(f"10.3.{number}.0/24") for number in range(40))
"""More than a summary holds."""

ROUNDS = 4
"""News crosses a loop's links at most so often: a retraction, a request, an offer, a summary."""


class Loop(NamedTuple):
    prefix: bytes
    nodes: tuple[str, ...]
    seconds: float
    bound: float


class Kernel:
    """A host's forwarding table, which outlasts a freeze of its node but not its death."""

    def __init__(self, node: Node, forwarding: Forwarding) -> None:
        self.node, self.forwarding = node, forwarding
        self.timer = NEVER
        self.known_until: dict[bytes, float] = {}
        """When it last routed or announced each prefix. NEVER: it still does."""

    def update(self, now: float) -> set[bytes]:
        forwarding, own = self.forwarding, self.forwarding.own
        changed = forwarding.update(now)
        if own is not forwarding.own:
            changed |= own ^ forwarding.own
        for prefix in changed:
            if forwarding.table.get(prefix) or prefix in forwarding.own:
                self.known_until[prefix] = NEVER
            elif prefix in self.known_until:
                self.known_until[prefix] = min(self.known_until[prefix], now)
        return changed

    def match(self, covers: Iterable[bytes]) -> tuple[bytes, Hops] | None:
        """Look up an address that no host has, by the prefixes that contain it, longest first."""
        for prefix in covers:
            if prefix in self.forwarding.table:
                return prefix, self.forwarding.table[prefix]
            if prefix in self.forwarding.own and is_default(prefix):
                return prefix, ()  # it leaves by the uplink
        return None


class ForwardingWatch:
    """After each change of a table, follows a packet for each prefix from every node.

    Make it after anything else that sets `Simulation.on_step`, and call `look` after a fault.
    """

    def __init__(
        self, simulation: Simulation, make: Callable[[Node], Forwarding] | None = None
    ) -> None:
        self._simulation, self._make = simulation, make or Forwarding
        self.kernels: dict[str, Kernel] = {}
        self.ended: list[Loop] = []
        self._covers: dict[bytes, list[bytes]] = {}
        self._open: dict[bytes, tuple[float, Loop]] = {}  # since when
        self._others = simulation.on_step
        simulation.on_step = self._step

    def look(self) -> None:
        self._follow(self._covers)

    def wait_out_holds(self) -> None:
        running = (self.kernels.get(key) for key in self._simulation.nodes())
        if any(kernel and kernel.forwarding.deadline() < NEVER for kernel in running):
            self._simulation.run(Timing().hold)

    def check_exact(self) -> None:
        """At rest nothing loops or is held, and a prefix leads to all of its nearest origins."""
        self.look()
        for _, loop in self._open.values():
            raise Violation(f"{_describe(loop)} for good")
        nodes = self._simulation.nodes()
        for key, node in nodes.items():
            if not is_released(node):
                found = self.kernels[key].forwarding
                routed = {prefix: set(hops) for prefix, hops in found.table.items() if hops}
                wanted = _wanted(node, nodes)
                wrong = {p for p in (*routed, *wanted) if routed.get(p) != wanted.get(p)}
                if wrong := wrong | (found.table.keys() - routed.keys() - found.own):
                    raise Violation(f"{key} forwards {format_prefix(min(wrong))} wrongly")

    def bound(self, nodes: tuple[str, ...]) -> float:
        """Seconds for which a loop through these nodes may last."""
        simulation, timing = self._simulation, Timing()
        links = zip(nodes, (*nodes[1:], nodes[0]), strict=True)
        wires = [w for a, b in links for w in (*simulation.wires(a, b), *simulation.wires(b, a))]
        frozen = any(simulation.hosts[key].waiting is not None for key in nodes)
        if frozen or any(w.silent or w.loss == 1 for w in wires):
            return timing.forget / 2 + timing.hello  # a link that takes no records ends by then
        air = simulation.air
        if air.reorder or any(w.loss or w.path for w in wires):
            return timing.hold
        return ROUNDS * len(nodes) * (air.delay + air.jitter + timing.route_gap)

    def _step(self, host: Host) -> None:
        if self._others:
            self._others(host)
        self._update(host)

    def _update(self, host: Host) -> None:
        node, simulation = host.node, self._simulation
        if node is None or host.waiting is not None or is_released(node):
            return
        kernel = former = self.kernels.get(host.id)
        if kernel is None or kernel.node is not node:
            kernel = self.kernels[host.id] = Kernel(node, self._make(node))
        changed = kernel.update(simulation.now)
        if former and former is not kernel and former.node.boot == node.boot:
            kernel.forwarding.hold(former.forwarding.table, simulation.now)  # as the installer does
            changed |= kernel.update(simulation.now)
        if kernel.timer <= simulation.now:
            kernel.timer = NEVER
        if (due := kernel.forwarding.deadline()) < kernel.timer:
            kernel.timer = due
            simulation.at(due, lambda: self._update(host))
        if changed:
            if not changed <= self._covers.keys():
                known = sorted({*self._covers, *changed}, key=lambda p: (-p[-1], p))
                self._covers = {p: [q for q in known if contains(q, p)] for p in known}
            self._follow(p for p, covers in self._covers.items() if not changed.isdisjoint(covers))
        elif self._open:
            self._follow([p for p, (_, loop) in self._open.items() if host.id in loop.nodes])

    def _follow(self, prefixes: Iterable[bytes]) -> None:
        now = self._simulation.now
        for prefix in prefixes:
            nodes = self._find_loop(prefix)
            if not nodes and prefix not in self._open:
                continue
            since, loop = self._open.pop(prefix, (now, Loop(prefix, nodes, 0.0, 0.0)))
            loop = loop._replace(seconds=now - since)
            if loop.seconds > loop.bound:
                raise Violation(f"{_describe(loop)} for more than {loop.bound:.2f} s")
            if nodes:
                loop = loop._replace(nodes=nodes, bound=max(loop.bound, self.bound(nodes)))
                self._check_cause(loop)
                self._open[prefix] = since, loop
            else:
                self.ended.append(loop)

    def _check_cause(self, loop: Loop) -> None:
        """A node that falls back on a covering prefix must not have known the longer one."""
        covers, timing = self._covers[loop.prefix], Timing()
        for sender, key in zip(loop.nodes, (*loop.nodes[1:], loop.nodes[0]), strict=True):
            kernel = self.kernels[key]
            sent, taken = self.kernels[sender].match(covers), kernel.match(covers)
            if sent and taken and taken[0][-1] < sent[0][-1]:
                age = self._simulation.now - kernel.known_until.get(sent[0], -NEVER)
                if age < timing.hold - timing.linger:
                    raise Violation(f"{_describe(loop)}: {key} ignores {format_prefix(sent[0])}")

    def _find_loop(self, prefix: bytes) -> tuple[str, ...]:
        onward: dict[str, list[str]] = {}
        for key, kernel in self.kernels.items():
            host = self._simulation.hosts[key]
            if host.node is kernel.node and (match := kernel.match(self._covers[prefix])):
                wires = (host.wires[hop] for hop in match[1])
                onward[key] = [w.to.id for w in wires if not w.silent and w.loss < 1]
        clear: set[str] = set()

        def walk(path: tuple[str, ...]) -> tuple[str, ...]:
            for hop in onward.get(path[-1], ()):
                if hop in path:
                    return path[path.index(hop) :]
                if hop not in clear and (loop := walk((*path, hop))):
                    return loop
            clear.add(path[-1])
            return ()

        return next(filter(None, (walk((key,)) for key in onward if key not in clear)), ())


def _describe(loop: Loop) -> str:
    path = " -> ".join((*loop.nodes, loop.nodes[0]))
    return f"packets for {format_prefix(loop.prefix)} loop {path}"


def _wanted(node: Node, nodes: dict[str, Node]) -> dict[bytes, set[Address]]:
    """Compute a node's table afresh, from its routes and from what the origins announce."""
    own = node.prefixes_of(node.id) or ()
    mixed = any(map(is_released, nodes.values()))  # then some prefixes do not get everywhere
    nearest: dict[bytes, tuple[int, set[Address]]] = {}
    for key, origin in nodes.items():
        for prefix in (node if mixed else origin).prefixes_of(key) or ():
            if prefix not in own and (way := node.way_to(key, prefix if mixed else None)):
                if prefix not in nearest or way.distance < nearest[prefix][0]:
                    nearest[prefix] = way.distance, set()
                if way.distance == nearest[prefix][0]:
                    nearest[prefix][1].update(way.next_hops)
    return {prefix: hops for prefix, (_, hops) in nearest.items()}


class Announcers:
    """Has nodes install routes and announce prefixes at random, and change them as a fault."""

    def __init__(self, simulation: Simulation, rng: Random, tell: Callable[[str], None]) -> None:
        self._simulation, self._rng, self._tell = simulation, rng, tell
        self._numbers = {key: number for number, key in enumerate(simulation.hosts, 1)}
        plain, first = simulation.settings, {key: self._draw(key) for key in simulation.hosts}

        def settings(key: str) -> Settings:
            full = plain(key).mode == "full"
            return plain(key)._replace(prefixes=first[key], install=True) if full else plain(key)

        simulation.settings = settings

    def strike(self) -> None:
        """Gateways come and go most often."""
        rng, simulation = self._rng, self._simulation
        for key, node in simulation.nodes().items():
            if not is_released(node) and node.settings.install and rng.random() < 0.12:
                former = node.prefixes_of(key) or ()
                if rng.random() < 0.5:
                    prefixes = tuple(sorted({*former} ^ {DEFAULT}))
                    verb = "withdraws" if DEFAULT in former else "announces"
                    self._tell(f"{simulation.now:8.3f} {key} {verb} the default route")
                else:
                    prefixes = self._draw(key, FILLER if rng.random() < 0.1 else ())
                simulation.announce(key, prefixes)

    def _draw(self, key: str, more: tuple[bytes, ...] = ()) -> tuple[bytes, ...]:
        rng, number = self._rng, self._numbers[key]
        chosen = [parse_prefix(f"10.1.{number % 3}.{number}")] if rng.random() < 0.7 else []
        chosen += [DEFAULT] if rng.random() < 0.25 else []
        chosen += [prefix for prefix in NESTED if rng.random() < 0.1]
        names = ", ".join(map(format_prefix, chosen)) or "nothing"
        names += f" and {len(more)} more" if more else ""
        self._tell(f"{self._simulation.now:8.3f} {key} announces {names}")
        return (*chosen, *more)
