"""What the backends share whose nodes are processes of this machine."""

import asyncio
import os
import shutil
import signal
import sys
import sysconfig
import time
from abc import abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import psutil

import meshnode
from cluster.backends import host, orphans
from cluster.backends.base import Backend, Settings
from cluster.backends.child import Child, last_words
from cluster.backends.control import ControlClient
from cluster.backends.network import log_name, make_key, make_log_directory
from cluster.errors import ClusterError
from cluster.model.gateways import gateway_arguments
from cluster.model.record import Record
from cluster.topology import Topology

FILES_PER_NODE = 3
"""Its port's claim, its lifeline and its control connection."""
SPARE_FILES = 64

NODE_BYTES = 24_000_000
"""What an idle node does not share with the others."""
DESTINATION_BYTES = 5_000
"""What a node, and the collector for that node, hold for each other node in full mode."""

POLL_SECONDS = 0.05
CENSUS_SECONDS = 1.0
"""How often to see which of an earlier command's nodes still run."""


class LocalBackend(Backend):
    editable = True

    def __init__(
        self, topology: Topology, settings: Settings, record: Record | None = None
    ) -> None:
        super().__init__(topology, settings, record)
        self.children: dict[str, Child] = {}
        """The nodes that this command started."""
        parent = self.record.made.setdefault("sockets_in", host.socket_parent())
        self._directory = Path(parent, f"meshcluster-{self.record.token}")
        self._key = self._directory / "key"
        self._logs = settings.logs or self.record.directory or self._directory
        self.controls: dict[str, ControlClient] = {}
        self._add_controls()
        self._running: dict[str, psutil.Process] = {}
        self._next_census = 0.0

    def _add_controls(self) -> None:
        for node, number in self.plan.numbers.items():
            self.controls.setdefault(node, ControlClient(self._directory / f"{number}.sock"))

    def replan(self) -> None:
        super().replan()
        self._add_controls()

    @abstractmethod
    def wire(self) -> None:
        """Make the links."""

    @abstractmethod
    def unwire(self) -> None:
        """Remove what there is of them."""

    @abstractmethod
    def link_arguments(self, node: str) -> list[str]:
        """Return the flags that tell the node its links."""

    def enter(self, node: str) -> list[str]:
        """Return what goes before a command to run it where the node is."""
        return []

    def check_host(self) -> None:
        count = len(self.topology.costs)
        destinations = count if self.settings.mode == "full" else 0
        host.need_memory(count * (NODE_BYTES + destinations * DESTINATION_BYTES))
        self._need_open_files()

    def _need_open_files(self) -> None:
        host.need_open_files(len(self.topology.costs) * FILES_PER_NODE + SPARE_FILES)

    async def start(self, progress: Callable[[int], None]) -> None:
        nodes = self.topology.nodes
        self.record.save()
        self._directory.mkdir(mode=0o700)
        self.record.keep_spare(self._directory)
        make_log_directory(self._logs)
        if self.settings.auth:
            make_key(self._key)
        self.wire()
        for node in nodes:
            self._launch(node)
            progress(0)
            await asyncio.sleep(0)
        waiting = nodes
        while not any(map(self.died, nodes)):
            waiting = [node for node in waiting if not self.controls[node].path.exists()]
            progress(len(nodes) - len(waiting))
            if not waiting:
                await self.set_qualities()
                break
            await asyncio.sleep(POLL_SECONDS)

    def node_flags(self, node: str) -> list[str]:
        gateways = gateway_arguments(self.topology, node, self.settings.mode, self.installs)
        path = self.controls[node].path.with_suffix(".toml")
        return self._filed([*self.link_arguments(node), *gateways], path, str(path))

    def _launch(self, node: str) -> None:
        command = [
            *self.enter(node),
            sys.executable,
            "-P",  # files in the user's directory must not stand in for modules
            *("-m", "meshnode", "start"),
            f"--id={node}",
            f"--control={self.controls[node].path}",
            *self.node_flags(node),
            *self.node_settings().node_arguments(),
            *([f"--key-file={self._key}"] if self.settings.auth else []),
            *([] if self.record.stays else ["--exit-on-eof"]),
        ]
        try:
            self.children[node] = Child(
                command, _environment(), self._log(node), detach=self.record.stays
            )
        except OSError as error:
            raise ClusterError(f"cannot start node {node!r}: {error}") from None

    async def stop(self) -> None:
        # No goodbyes: each would set all remaining nodes computing a network that is going too.
        for child in self.children.values():
            child.kill()
        while self.children:
            self.children.popitem()[1].reap()
        orphans.end(orphans.find_nodes(self._directory).values())
        self.close()
        self.unwire()
        if self._directory.exists():
            shutil.rmtree(self._directory)

    def close(self) -> None:
        for control in self.controls.values():
            control.close()

    def check_access(self) -> None:
        self._need_open_files()

    async def ask(self, node: str, request: dict[str, Any]) -> dict[str, Any] | None:
        return await self.controls[node].ask(request)

    def died(self, node: str) -> str | None:
        if child := self.children.get(node):
            return child.died()
        if not self.record.ready:
            return None
        if time.monotonic() >= self._next_census:
            self._running = orphans.find_nodes(self._directory)
            self._next_census = time.monotonic() + CENSUS_SECONDS
        return None if node in self._running else last_words("not running", self._log(node))

    def _process(self, node: str) -> psutil.Process | None:
        self._next_census = 0.0
        return orphans.find_nodes(self._directory).get(node)

    async def kill(self, node: str) -> None:
        if child := self.children.pop(node, None):
            child.kill()
            child.reap()
        if process := self._process(node):
            orphans.end([process])
        self.controls[node].close()

    async def freeze(self, node: str) -> None:
        if process := self._process(node):
            orphans.send(process, signal.SIGSTOP)

    async def revive(self, node: str) -> None:
        if process := self._process(node):
            orphans.send(process, signal.SIGCONT)
        elif self._directory.exists():
            await self.kill(node)  # reaps a child that ended by itself
            self._launch(node)
        else:
            raise ClusterError(
                f"{self._directory} is gone, as after a reboot. Take the lab down and up again."
            )

    def logs_command(self, node: str, lines: int | None, follow: bool) -> list[str]:
        count = "+1" if lines is None else str(lines)
        return ["tail", "-n", count, *(["-f"] if follow else []), str(self._log(node))]

    def exec_command(self, node: str, command: Sequence[str]) -> list[str]:
        path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
        control = f"MESHNODE_CONTROL={self.controls[node].path}"
        return [*self.enter(node), "env", control, f"PATH={path}", *command]

    def _log(self, node: str) -> Path:
        return self._logs / log_name(self.plan.numbers[node], node)


def _environment() -> dict[str, str]:
    """Return the user's environment less any settings meant for a node of their own."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MESHNODE_")}
    source = str(Path(meshnode.__file__).parents[1])
    if source != sysconfig.get_path("purelib"):  # a checkout: run its nodes, installed or not
        paths = [source, environment.get("PYTHONPATH")]
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return environment
