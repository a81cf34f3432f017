"""The second half of `verify` where another daemon routes.

Its routes must deliver every pair over working links, and every node's `routed_load` must be the
one that follows from them. They need not be meshnode's shortest paths.
"""

import asyncio
import json
import math
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from cluster.backends.base import Backend
from cluster.backends.routing import Routers
from cluster.backends.wiring import Wiring, tool
from cluster.reference.routed import Tables, routed_load
from cluster.topology import Topology
from cluster.verify.checks import MISSING, PRESENT, SILENT, TOLERANCE, Mismatch, as_number
from cluster.verify.wait import Verdict

HOLD_SECONDS = 1.0
READS_A_SECOND = 20


def read_tables(wiring: Wiring, nodes: Sequence[str]) -> Tables:
    """Return the routes among `nodes` that their kernels have."""
    tables: Tables = {}
    owners = {str(wiring.plan.ipv6(node)): node for node in nodes}
    leads_to = {wiring.interface(node): node for node in wiring.topology.nodes}

    def dump(node: str) -> None:
        routes = json.loads(subprocess.check_output([tool("ip"), "-j", "-6", "route"]))
        tables[node] = {
            owners[route["dst"]]: [
                leads_to[hop["dev"]]
                for hop in route.get("nexthops", [route])
                if hop.get("dev") in leads_to
            ]
            for route in sorted(routes, key=lambda route: -route.get("metric", 0))
            if route["dst"] in owners and route.get("dev") != "lo"
        }

    wiring.in_each(nodes, dump)
    return tables


def differences(
    topology: Topology, tables: Tables, statuses: Mapping[str, dict[str, Any] | None]
) -> Iterator[Mismatch]:
    import networkx as nx  # here, or every command would wait for it

    graph: nx.Graph[str] = nx.Graph(topology.links())
    graph.add_nodes_from(topology.nodes)
    for part in map(sorted, nx.connected_components(graph)):
        if broken := list(_broken_routes(topology, tables, part)):
            yield from broken
        elif (expected := routed_load({node: tables[node] for node in part})) is None:
            yield Mismatch(part[0], "kernel routes of its component", "free of loops", "in a loop")
        else:
            for node in part:
                yield from _wrong_loads(node, statuses[node], expected)


def _broken_routes(topology: Topology, tables: Tables, part: list[str]) -> Iterator[Mismatch]:
    for node in part:
        for other in part:
            hops, field = tables[node].get(other), f"kernel route to {other}"
            if other != node and not hops:
                yield Mismatch(node, field, PRESENT, MISSING)
            elif hops and not set(hops) <= topology.costs[node].keys():
                yield Mismatch(node, field, "a working link", hops)


def _wrong_loads(
    node: str, status: dict[str, Any] | None, expected: dict[str, float]
) -> Iterator[Mismatch]:
    if not status:
        yield Mismatch(node, "status", "a status", SILENT)
        return
    network = status.get("network", {})
    for other in sorted(network.keys() - expected.keys()):
        yield Mismatch(node, f"network[{other}]", MISSING, network[other])
    for other, right in expected.items():
        found = network.get(other, {}).get("routed_load", MISSING)
        number = as_number(found)
        if number is None or not math.isclose(number, right, rel_tol=TOLERANCE, abs_tol=TOLERANCE):
            yield Mismatch(node, f"network[{other}].routed_load", right, found)


async def await_agreement(
    backend: Backend, routers: Routers, verdict: Verdict, began: float, deadline: float
) -> None:
    """Wait until the tables stand still and the nodes agree with them, and amend the verdict."""
    topology = backend.current()
    nodes, agreed, since = topology.nodes, None, 0.0
    while True:
        now = backend.now()
        if stopped := routers.stopped(nodes):
            reason = f"{routers.program} does not run; see its log, then restore the node"
            wrong = [Mismatch(node, "process", "running", reason) for node in stopped]
            break
        tables = await asyncio.to_thread(read_tables, routers.wiring, nodes)
        statuses = dict(zip(nodes, await asyncio.gather(*map(backend.status, nodes)), strict=True))
        wrong = list(differences(topology, tables, statuses))
        if wrong or tables != agreed:
            if now > deadline and (wrong or agreed):
                break
            agreed, since = None if wrong else tables, now
        elif now - since >= HOLD_SECONDS:
            verdict.statuses = {node: status for node, status in statuses.items() if status}
            stood = min((s["unchanged_for"] for s in verdict.statuses.values()), default=math.inf)
            verdict.last_change = max(verdict.last_change, now - stood - began)
            verdict.seconds = max(verdict.seconds, verdict.last_change)
            return
        await asyncio.sleep(max(HOLD_SECONDS / 2, len(nodes) / READS_A_SECOND))
    verdict.converged, verdict.seconds, verdict.mismatches = False, backend.now() - began, wrong
