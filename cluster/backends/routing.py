"""The other daemon in each namespace of a lab with `--routing`."""

import os
import signal
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil

from cluster.backends import orphans
from cluster.backends.child import Child
from cluster.backends.daemons import DAEMONS, Command
from cluster.backends.wiring import Wiring, feed, tool
from cluster.errors import InputError
from cluster.model.record import Record
from meshnode.runtime.kernel.routes import PROTOCOL

ROUTING = ("meshnode", *DAEMONS)
BIRD_PROTOCOL, BABELD_PROTOCOL = 12, 42
GOODBYE_SECONDS = 5.0


def check_routing(routing: str, backend: str, mode: str) -> None:
    if routing not in ROUTING:
        raise InputError(f"there is no routing {routing!r}; choose from: {', '.join(ROUTING)}")
    if routing in DAEMONS and backend != "netns":
        raise InputError(f"the {backend} backend cannot run {routing}; use the netns backend")
    if routing in DAEMONS and mode != "full":
        raise InputError(f"following {routing} needs full mode, not {mode}")


def flush_routes(wiring: Wiring, node: str) -> None:
    """Remove what any of the daemons has written."""
    protocols = PROTOCOL, BIRD_PROTOCOL, BABELD_PROTOCOL
    lines = [f"route flush table all proto {number}" for number in protocols]
    for family in "-4", "-6":
        feed([*wiring.enter(node), tool("ip"), family, "-batch", "-"], lines)


class Routers:
    """Each is known by the path of its configuration. Where meshnode routes, there are none."""

    def __init__(
        self, wiring: Wiring, record: Record, directory: Path, log: Callable[[str], Path]
    ) -> None:
        self.wiring = wiring
        self.program = record.settings.routing.partition("-")[0]
        self._record = record
        self._wanted = record.settings.follows
        self._directory = directory
        self._log = log
        self._children: dict[str, Child] = {}

    def check_host(self) -> None:
        if self._wanted:
            tool(self.program)

    def start(self, nodes: Sequence[str]) -> None:
        def launch(node: str) -> None:
            # babeld does not start where the control socket of its last life remains.
            self._config(node).with_suffix(".babeld").unlink(missing_ok=True)
            command = [tool(self.program), *self._write(node)[1:]]
            self._children[node] = Child(command, os.environ, self._log(node), self._record.stays)

        if self._wanted:
            self.wiring.in_each(nodes, launch)

    def stopped(self, nodes: Sequence[str]) -> list[str]:
        """Return those of the nodes whose daemon does not run."""
        running = orphans.find_by_argument(self.program, f"{self._directory}/")
        words = {word for process in running for word in orphans.arguments(process)}
        return [node for node in nodes if str(self._config(node)) not in words]

    def send(self, node: str, number: signal.Signals) -> None:
        for process in self._find(node):
            orphans.send(process, number)

    def kill(self, node: str) -> None:
        if child := self._children.pop(node, None):
            child.kill()
            child.reap()
        orphans.end(self._find(node))

    def revive(self, node: str) -> None:
        if self._find(node):
            self.send(node, signal.SIGCONT)
        elif self._wanted:
            self.kill(node)
            flush_routes(self.wiring, node)  # babeld would not replace those of its last life
            self.start([node])

    def reconfigure(self, node: str) -> None:
        """Give a working node's daemon the links and costs in force, if they are new to it."""
        if not self._wanted or node in self._record.conditions.nodes:
            return
        before = self._config(node).read_text()
        self._write(node)
        if self._config(node).read_text() == before:
            return
        if self.program == "bird":
            self.send(node, signal.SIGHUP)
            return
        # babeld reads its file only at the start. Ended in order, it keeps its sequence number.
        self.send(node, signal.SIGTERM)
        deadline = time.monotonic() + GOODBYE_SECONDS
        while self._find(node) and time.monotonic() < deadline:
            time.sleep(0.02)
        self.kill(node)
        self.revive(node)

    def reap(self) -> None:
        """End those that this command started. The others go with their namespaces."""
        for child in self._children.values():
            child.kill()
        while self._children:
            self._children.popitem()[1].reap()

    def _config(self, node: str) -> Path:
        return self._directory / f"{self.wiring.plan.numbers[node]}.conf"

    def _find(self, node: str) -> list[psutil.Process]:
        if not self._wanted:
            return []
        return orphans.find_by_argument(self.program, str(self._config(node)))

    def _write(self, node: str) -> Command:
        record, wiring = self._record, self.wiring
        if record.conditions.costs:
            wiring = Wiring(record.topology.copy(), record.token)
            for (sender, receiver), cost in record.conditions.costs.items():
                wiring.topology.costs[sender][receiver] = cost
        stem = self._config(node).with_suffix("")
        return DAEMONS[record.settings.routing](wiring, node, stem)[0]
