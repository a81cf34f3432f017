"""The collector service of an exported file. Its exit status is the verdict.

The topology is in its arguments, one for each node, so the file needs no other beside it.
FAILED in the environment lists the services that were stopped on purpose.
"""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

from rich.console import Console

from cluster.containers.node import dns_name, host_name
from cluster.errors import ClusterError, InputError
from cluster.export.observers import ByName, BySocket
from cluster.model.settings import Settings
from cluster.report.document import run_document
from cluster.report.table import print_failure, print_ranking
from cluster.report.terminal import ProgressDisplay, counted, say
from cluster.signals import run_interruptibly
from cluster.topology import Topology
from cluster.verify.collector import collect
from meshnode.cost import format_cost, parse_cost

FORMAT = 1


class Services:
    """Observes the nodes of an exported file: by HTTP if they have a port, or else by socket."""

    def __init__(self, topology: Topology, port: int | None) -> None:
        self._observer = ByName(topology, port) if port else BySocket(topology)

    async def pulse(self, node: str) -> dict[str, Any] | None:
        return await self._observer.pulse(node)

    async def status(self, node: str) -> dict[str, Any] | None:
        return await self._observer.status(node)

    def died(self, node: str) -> str | None:
        return None


def collector_command(
    topology: Topology, settings: Settings, timeout: float, port: int | None = None
) -> list[str]:
    """With `port` the collector asks each service by HTTP, and otherwise by its socket."""
    head = {"format": FORMAT, "mode": settings.mode, "score": settings.score, "timeout": timeout}
    rows: list[object] = [head | ({"port": port} if port else {})]
    for node, costs in topology.costs.items():
        row = {"id": node, "costs": {other: format_cost(cost) for other, cost in costs.items()}}
        label = {"label": topology.labels[node]} if node in topology.labels else {}
        rows.append(row | label | ({"gateway": True} if node in topology.gateways else {}))
    return ["python3", "-m", "cluster.export.collector", *map(_json, rows)]


def _json(value: object) -> str:
    readable = json.dumps(value, ensure_ascii=False)
    return readable if readable.isprintable() else json.dumps(value)


def read_arguments(arguments: list[str]) -> tuple[Topology, Settings, float, int | None]:
    again = "write the file again with `meshcluster export`"
    try:
        head, *rows = map(json.loads, arguments)
        if head["format"] != FORMAT:
            raise InputError(f"this image reads format {FORMAT}, not {head['format']!r}; {again}")
        topology = Topology()
        for row in rows:
            topology.costs[row["id"]] = {n: parse_cost(c) for n, c in row["costs"].items()}
            if "label" in row:
                topology.labels[row["id"]] = row["label"]
            if row.get("gateway"):
                topology.gateways.add(row["id"])
        for node, costs in topology.costs.items():
            for other in costs:
                if node not in topology.costs.get(other, ()):
                    raise ValueError(f"{other!r} has no link back to {node!r}")
        settings = Settings(mode=head["mode"], score=head["score"])
        port = int(head["port"]) if "port" in head else None
        return topology, settings, float(head["timeout"]), port
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"the collector's command is damaged ({error!r}); {again}") from None


def remove_services(
    topology: Topology, services: list[str], name: Callable[[int, str], str] = host_name
) -> None:
    nodes = {name(number, node): node for number, node in enumerate(topology.nodes)}
    for service in dict.fromkeys(services):
        if service not in nodes:
            raise InputError(f"FAILED: no node has the service {service!r}")
        topology.remove_node(nodes[service])
    if not topology.costs:
        raise InputError("FAILED: no node is left to verify")


def main(arguments: list[str]) -> int:
    try:
        topology, settings, timeout, port = read_arguments(arguments)
        observer = Services(topology, port)
        failed = os.environ.get("FAILED", "").replace(",", " ").split()
        remove_services(topology, failed, dns_name if port else host_name)
        with ProgressDisplay(len(topology.costs)) as display:
            verdict = run_interruptibly(
                collect(
                    observer,
                    topology,
                    mode=settings.mode,
                    score=settings.score,
                    timeout=timeout,
                    progress=display.verifying,
                )
            )
    except ClusterError as error:
        say(f"collector: {error}")
        return error.exit_status
    if not verdict.converged:
        print_failure(verdict, Console(stderr=True, width=100))
        return 1
    nodes = counted(len(topology.costs), "node")
    say(f"Verified: {nodes} had exact values after {verdict.seconds:.1f} s.")
    print_ranking(run_document(verdict, topology)["nodes"], topology, Console(width=100), top=20)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
