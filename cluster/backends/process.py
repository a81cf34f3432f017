"""One operating-system process per node, linked by UDP ports on loopback. Needs no root."""

import asyncio
import os
import re
import sys
import sysconfig
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import meshnode
from cluster.backends import host
from cluster.backends.base import Backend, Settings
from cluster.backends.child import Child
from cluster.backends.control import ControlClient
from cluster.errors import ClusterError, InputError
from cluster.topology import Topology
from meshnode.cost import format_cost

FILES_PER_NODE = 3
"""Its port's claim, its lifeline and its control connection."""
SPARE_FILES = 64

NODE_BYTES = 24_000_000
"""What an idle node does not share with the others."""
DESTINATION_BYTES = 5_000
"""What a node, and the collector for that node, hold for each other node in full mode."""

POLL_SECONDS = 0.05


class ProcessBackend(Backend):
    def __init__(self, topology: Topology, settings: Settings) -> None:
        super().__init__(topology, settings)
        self.children: dict[str, Child] = {}
        self.controls: dict[str, ControlClient] = {}
        self._held = ExitStack()

    def check_host(self) -> None:
        count = len(self.topology.costs)
        destinations = count if self.settings.mode == "full" else 0
        host.need_memory(count * (NODE_BYTES + destinations * DESTINATION_BYTES))
        host.need_open_files(count * FILES_PER_NODE + SPARE_FILES)

    async def start(self, progress: Callable[[int], None]) -> None:
        nodes = self.topology.nodes
        directory = Path(self._held.enter_context(host.socket_directory()))
        logs = _log_directory(self.settings.logs or directory)
        ports = dict(zip(nodes, host.claim_ports(len(nodes), self._held), strict=True))
        environment = _environment()
        for number, node in enumerate(nodes):
            self.controls[node] = ControlClient(directory / f"{number}.sock")
            log = logs / _log_name(number, node)
            try:
                self.children[node] = Child(self._command(node, ports), environment, log)
            except OSError as error:
                raise ClusterError(f"cannot start node {node!r}: {error}") from None
            progress(0)
            await asyncio.sleep(0)
        waiting = nodes
        while not any(map(self.died, nodes)):
            waiting = [node for node in waiting if not self.controls[node].path.exists()]
            progress(len(nodes) - len(waiting))
            if not waiting:
                break
            await asyncio.sleep(POLL_SECONDS)

    def _command(self, node: str, ports: dict[str, int]) -> list[str]:
        return [
            sys.executable,
            "-P",  # files in the user's directory must not stand in for modules
            *("-m", "meshnode", "start"),
            f"--id={node}",
            f"--listen={host.LOOPBACK}:{ports[node]}",
            *(
                f"--peer={host.LOOPBACK}:{ports[peer]},cost={format_cost(cost)}"
                for peer, cost in self.topology.costs[node].items()
            ),
            f"--control={self.controls[node].path}",
            *self.settings.node_arguments(),
            "--exit-on-eof",
        ]

    async def stop(self) -> None:
        # No goodbyes: each would set all remaining nodes computing a network that is going too.
        for child in self.children.values():
            child.kill()
        while self.children:
            self.children.popitem()[1].reap()
        while self.controls:
            self.controls.popitem()[1].close()
        self._held.close()

    async def pulse(self, node: str) -> dict[str, Any] | None:
        return await self._ask(node, "pulse")

    async def status(self, node: str) -> dict[str, Any] | None:
        return await self._ask(node, "status")

    async def _ask(self, node: str, command: str) -> dict[str, Any] | None:
        control = self.controls.get(node)
        return await control.ask(command) if control else None

    def died(self, node: str) -> str | None:
        child = self.children.get(node)
        return child.died() if child else None


def _environment() -> dict[str, str]:
    """Return the user's environment less any settings meant for a node of their own."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MESHNODE_")}
    source = str(Path(meshnode.__file__).parents[1])
    if source != sysconfig.get_path("purelib"):  # a checkout: run its nodes, installed or not
        paths = [source, environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return environment


def _log_directory(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot keep logs in {path}: {cause}") from None
    return path


def _log_name(number: int, node: str) -> str:
    """An id is any text, so the number makes the name unique and the id only helps to find it."""
    return f"{number:03d}-{re.sub(r'[^A-Za-z0-9.-]+', '_', node)[:60]}.log"
