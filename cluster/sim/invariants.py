"""What must hold during a simulation, and after it has settled."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from cluster.sim.network import Host, Simulation, Wire
from meshnode.protocol import Node
from meshnode.protocol.routes.routing import Router
from meshnode.protocol.session import wire
from meshnode.protocol.session.measured import TUNNEL_PROBES
from meshnode.protocol.session.records import SUMMARY
from meshnode.protocol.settings import NEVER

ROUTERS: dict[str, Callable[[Node], Router[Any]]] = {
    "route": lambda node: node.router,
    "route to critical node": lambda node: node.criticals,
}


class Violation(Exception):
    pass


class LoopWatch:
    """After every step of every node: following next hops never leads back.

    A next hop is one *boot* of a neighbour. A restarted node has lost its feasibility distances,
    so a neighbour that has not yet heard of the restart can close a loop through it. That hop
    leads to a boot that no longer exists, and is not followed here. Frozen nodes are followed,
    and so are the last next hops of a lost route for as long as the kernel would keep them.
    """

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._seen: dict[str, tuple[int, int]] = {}
        self._hops: dict[tuple[str, int, str, str], list[tuple[str, int]]] = {}
        self._lost: dict[tuple[str, str], set[str]] = {}
        self.checks = 0
        simulation.on_step = self._step

    def _step(self, host: Host) -> None:
        node = host.node
        if node is None or self._seen.get(host.id) == (node.boot, node.revision):
            return
        self._seen[host.id] = node.boot, node.revision
        for kind, router in ROUTERS.items():
            regained = self._lost.get((host.id, kind), ())
            self._lost[host.id, kind] = set(router(node).lost)
            for key, route in router(node).routes.items():
                # A new loop has a new hop in it, so only changed next hops need following.
                hops = [(hop.id, hop.link.boot) for hop in route.next_hops]
                if hops and (
                    hops != self._hops.get((host.id, node.boot, kind, key)) or key in regained
                ):
                    self._hops[host.id, node.boot, kind, key] = hops
                    self.checks += 1
                    if loop := self._loop(kind, key, [node], set()):
                        path = " -> ".join(member.id for member in loop)
                        raise Violation(f"the {kind} {key} loops: {path}")

    def _loop(self, kind: str, key: str, path: list[Node], clear: set[str]) -> list[Node] | None:
        last = path[-1]
        router, oldest = ROUTERS[kind](last), self._simulation.now - last.settings.timing.linger
        in_use = key in router.routes and router.lost.get(key, NEVER) > oldest
        for hop, boot in self._hops.get((last.id, last.boot, kind, key), ()) if in_use else ():
            node = self._simulation.hosts[hop].node
            if node is None or node.boot != boot or node.id in clear:
                continue
            if node in path:
                return [*path, node]
            if loop := self._loop(kind, key, [*path, node], clear):
                return loop
        clear.add(last.id)
        return None


def check_quiet(simulation: Simulation, seconds: float) -> None:
    """On working links, nothing is sent but hellos and the rare look for new neighbours."""
    if noise := _noise(simulation, seconds):
        raise Violation(noise)


def check_quiet_once_steady(simulation: Simulation, seconds: float, timeout: float) -> None:
    """Measured costs follow a change of quality slowly, and each of their steps is rightly news.

    So quiet is judged at the first time that no cost has moved, then or just before.
    """
    end = simulation.now + timeout
    while simulation.now <= end:
        changes = simulation.counters()["cost_changes"]
        simulation.run(seconds)
        noise = _noise(simulation, seconds)
        if simulation.counters()["cost_changes"] == changes:
            if noise:
                raise Violation(noise)
            return
    raise Violation("the costs of clean links never come to rest")


def _noise(simulation: Simulation, seconds: float) -> str | None:
    """Run on, and describe the first datagram that an idle network has no need of."""
    links, found = simulation.current().costs, []
    hellos: Counter[Wire] = Counter()
    timings: Counter[tuple[Wire, int]] = Counter()

    def listen(host: Host, data: bytes, path: Wire) -> None:
        fields = wire.decode(data[: -wire.MAC_BYTES] if simulation.keys else data)
        kind = fields[1]
        if kind in (wire.HELLO, wire.BEACON, wire.DISCOVER) or path.to.id not in links[host.id]:
            hellos[path] += kind == wire.HELLO
        elif path.kind == "tunnel" and kind in (wire.PROBE, wire.DATA) and not fields[8:]:
            timings[path, kind] += 1  # a probe in place of a hello, or the answer to one
        else:
            found.append(f"{host.id} still sends datagrams of kind {kind} to {path.to.id}")

    simulation.on_send = listen
    simulation.run(seconds)
    simulation.on_send = None
    for (path, kind), probes in timings.items():
        if kind == wire.PROBE and probes > 1 + hellos[path] / (TUNNEL_PROBES - 1):
            found.append(f"{path.source.host} still probes {path.to.id} too often")
    return found[0] if found else None


def check_freed(simulation: Simulation) -> None:
    """No node holds anything about a node that it cannot reach."""
    for node in simulation.nodes().values():
        routed = {node.id, *(key for key, _ in node.router.reachable())}
        critical = {node.id, *(key for key, _ in node.criticals.reachable())}
        known = {"", *routed, *critical, *node.neighbourhood.degrees()}
        left = {*node.router.routes, *node.directory.entries, *node.directory.disputed} - routed
        left |= node.criticals.routes.keys() - critical
        left |= {*node.router.lost, *node.router.held, *node.criticals.lost}
        left |= set(node.moved()) - routed
        for link in node.sensing.links.values():
            left |= link.heard[SUMMARY].keys() - routed
            left |= {key for table in link.heard.values() for key in table} - known
        if left:
            raise Violation(f"{node.id} still holds state for {', '.join(sorted(left))}")
