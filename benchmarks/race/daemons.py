"""One contender's processes in the namespaces, and what they use."""

import os
import shutil
import subprocess
from collections.abc import Iterable, Mapping
from pathlib import Path

from cluster.backends.child import Child
from cluster.backends.daemons import Command
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from meshnode.client import ask


class Daemons:
    def __init__(self, name: str, wiring: Wiring, folder: Path) -> None:
        self.name, self.wiring, self.folder = name, wiring, folder
        self.children: dict[str, list[Child]] = {}

    def stem(self, node: str) -> Path:
        """Return the name of the node's socket, log and other files, less the suffix."""
        return self.folder / f"{self.name}-{self.wiring.plan.numbers[node]}"

    def start(self, commands: Mapping[str, Iterable[Command]]) -> None:
        def launch(node: str) -> None:
            os.setpriority(os.PRIO_PROCESS, 0, 0)  # of this thread, which the daemon inherits
            for command in commands[node]:
                log = self.stem(node).with_suffix(".log")
                self.children.setdefault(node, []).append(Child(command, os.environ, log))

        self.wiring.in_each(list(commands), launch)

    def status(self, node: str) -> dict:
        return ask(f"{self.stem(node)}.sock", {"command": "status"})

    def check_alive(self) -> None:
        for node, children in self.children.items():
            if reason := next(filter(None, map(Child.died, children)), None):
                raise ClusterError(f"{self.name} died at node {node}: {reason}")

    def pids(self) -> list[int]:
        return [child.pid for children in self.children.values() for child in children]

    def cpu(self) -> float:
        """Seconds that all of them have run."""
        tasks = (task for pid in self.pids() for task in Path(f"/proc/{pid}/task").iterdir())
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9

    def bytes_sent(self) -> int:
        """Whole frames sent on all links, neighbour discovery included."""
        return sum(
            int(line.partition(":")[2].split()[8])
            for children in self.children.values()
            for line in Path(f"/proc/{children[0].pid}/net/dev").read_text().splitlines()
            if line.lstrip().startswith("to")
        )

    def signal(self, node: str, number: int) -> None:
        for child in self.children[node]:
            os.kill(child.pid, number)

    def stop(self) -> None:
        """Kill them, and remove the routes that they leave."""
        running, self.children = self.children, {}
        everyone = [child for children in running.values() for child in children]
        for child in everyone:
            child.kill()
        for child in everyone:
            child.reap()
            for left in Path("/var/tmp/frr").glob(f"*.{child.pid}"):  # FRR's crash logs
                shutil.rmtree(left)
        for left in self.folder.glob(f"{self.name}-*.babeld"):
            left.unlink()
        lines = "".join(f"route flush proto {name}\n" for name in ("babel", "bird", "ospf", 109))
        flush = ["ip", "-6", "-batch", "-"]
        self.wiring.in_each(
            list(running), lambda _: subprocess.run(flush, input=lines, text=True, check=True)
        )
