"""The second half of `verify` where nodes install routes: does each kernel do as its node says?"""

import asyncio
import json
import socket
import subprocess
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cluster.backends.namespaces import SETTINGS, inside
from cluster.errors import ClusterError
from cluster.verify.checks import SILENT, Mismatch
from cluster.verify.kernel import Kernel, check_kernel
from cluster.verify.wait import Progress, Verdict
from meshnode.prefixes import parse_prefix
from meshnode.runtime.kernel.lookup import chosen_routes
from meshnode.runtime.kernel.netlink import Netlink
from meshnode.values import MAIN_TABLE

if TYPE_CHECKING:
    from cluster.backends.base import Backend

Report = Callable[[Progress], None]

MENDING_SECONDS = 3.0
"""How long a wrong kernel is watched, since a node puts back a route that was removed."""
POLL_SECONDS = 0.1
COMMAND_SECONDS = 60


async def verify_with_kernels(
    backend: "Backend",
    collect: Callable[[Report], Awaitable[Verdict]],
    timeout: float,
    progress: Report | None,
) -> Verdict:
    """Collect, then check the kernels. They are read during the hold, so that it costs no time."""
    topology, began = backend.current(), backend.now()
    reading: asyncio.Task[dict[str, Kernel | None]] | None = None
    fresh = False

    def read(nodes: Sequence[str]) -> asyncio.Task[dict[str, Kernel | None]]:
        return asyncio.create_task(asyncio.to_thread(read_kernels, backend, nodes))

    def watch(now: Progress) -> None:
        nonlocal reading, fresh
        if now.exact < now.total:
            fresh = False
        elif not fresh and (reading is None or reading.done()):
            reading, fresh = read(topology.nodes), True
        if progress:
            progress(now)

    try:
        verdict = await collect(watch)
        if not verdict.converged:
            return verdict
        kernels = await (reading if reading and fresh else read(topology.nodes))
    finally:
        if reading:
            reading.cancel()
    prefixes = {n: {p: parse_prefix(p) for p in backend.plan.prefixes(n)} for n in topology.nodes}

    def faults(node: str, kernel: Kernel | None, status: dict[str, Any] | None) -> list[Mismatch]:
        if kernel is None or status is None:
            return [Mismatch(node, "kernel", "a table", SILENT)]
        names = {backend.link_name(node, n)["interface"]: n for n in backend.topology.costs[node]}
        routes = status["routes"]
        return list(check_kernel(node, kernel, routes, prefixes, names, topology.gateways))

    wrong = {n: found for n, k in kernels.items() if (found := faults(n, k, verdict.statuses[n]))}
    deadline = min(began + timeout, backend.now() + MENDING_SECONDS)
    while wrong:
        await asyncio.sleep(POLL_SECONDS)
        again = await read(list(wrong))
        statuses = await asyncio.gather(*map(backend.status, again))  # measured costs move on
        looks = zip(again.items(), statuses, strict=True)
        wrong = {n: found for (n, k), status in looks if (found := faults(n, k, status))}
        if wrong and backend.now() >= deadline:
            verdict.converged, verdict.seconds = False, backend.now() - began
            verdict.mismatches = [each for found in wrong.values() for each in found]
            break
    return verdict


def read_kernels(backend: "Backend", nodes: Sequence[str]) -> dict[str, Kernel | None]:
    """Return None for a node whose kernel cannot be read."""

    def switches(node: str) -> list[str]:
        links = (backend.link_name(node, n)["interface"] for n in topology.costs[node])
        each = (f"ipv4/conf/{interface}/forwarding" for interface in links)
        return ["ipv6/conf/all/forwarding", "ipv4/ip_forward", *each]

    topology = backend.current()
    try:
        paths = backend.namespaces(nodes)
    except ClusterError:  # Docker needs no root, and entering a namespace does
        with ThreadPoolExecutor(4) as pool:
            kernels = pool.map(lambda node: _ask_ip(backend, node, switches(node)), nodes)
            return dict(zip(nodes, kernels, strict=True))
    return {node: _read_inside(paths[node], switches(node)) for node in nodes}


def _named(switches: list[str], values: list[str]) -> dict[str, str]:
    return {"net." + s.replace("/", "."): v.strip() for s, v in zip(switches, values, strict=True)}


def _read_inside(namespace: Path, switches: list[str]) -> Kernel | None:
    try:
        with inside(namespace), closing(Netlink()) as netlink:
            values = [(SETTINGS / switch).read_text() for switch in switches]
            names, routes = dict(socket.if_nameindex()), chosen_routes(netlink, MAIN_TABLE)
    except (OSError, ClusterError):
        return None
    ways = {p: [names.get(g.interface, "?") for g in r.gateways] for p, r in routes.items()}
    return Kernel(_named(switches, values), ways)


def _ask_ip(backend: "Backend", node: str, switches: list[str]) -> Kernel | None:
    script = f'ip -json -4 route && ip -json -6 route && cd {SETTINGS} && cat "$@"'
    command = backend.batch_command(node, ["sh", "-c", script, "sh", *switches])
    try:
        answer = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=COMMAND_SECONDS
        )
        ipv4, ipv6, *values = answer.stdout.splitlines()
        ways = _ways(json.loads(ipv4), "0.0.0.0/0") | _ways(json.loads(ipv6), "::/0")
        return Kernel(_named(switches, values), ways)
    except (OSError, ValueError, subprocess.SubprocessError):
        return None


def _ways(routes: list[dict[str, Any]], default: str) -> dict[bytes, list[str]]:
    ways: dict[bytes, list[str]] = {}
    for route in sorted(routes, key=lambda route: route.get("metric", 0)):
        hops = route.get("nexthops", [route]) if route.get("type", "unicast") == "unicast" else []
        prefix = parse_prefix(default if route["dst"] == "default" else route["dst"])
        ways.setdefault(prefix, [hop["dev"] for hop in hops if "dead" not in hop["flags"]])
    return ways
