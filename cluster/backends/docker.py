"""A container per node, with no Docker network: each link is a veth pair between two of them.

That takes no subnets, bridges or firewall rules, and leaves nothing that leads to the host.
"""

import asyncio
import math
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from cluster.backends import host, tap, wirefilter
from cluster.backends.base import Settings
from cluster.backends.control import ControlClient
from cluster.backends.namespaces import of_process
from cluster.backends.network import log_name, make_key, make_log_directory
from cluster.backends.shaping import ShapingBackend
from cluster.backends.wiring import NEIGHBOURS_PER_LINK, need_limit
from cluster.containers import node as containers
from cluster.containers.engine import attempt, check_engine, check_native, docker
from cluster.containers.image import USER, ensure_image
from cluster.errors import ClusterError
from cluster.model.faults import LinkFault
from cluster.model.gateways import gateway_arguments
from cluster.model.record import Record
from cluster.topology import Topology

T = TypeVar("T")

LABEL = "meshcluster.lab"
"""Each container has it, with the record's token as its value. Nothing else is ever removed."""

KEY = "/run/meshnode.key"
"""Where a container sees the lab's key."""

NODE_BYTES = 36_000_000
"""An idle node, and the process that Docker keeps beside each container."""
DESTINATION_BYTES = 5_000
SPARE_FILES = 128

WORKERS = 4
"""Docker commands at a time. More only queue inside the daemon."""
POLL_SECONDS = 0.1
STATES_SECONDS = 2.0
"""For how long a list of the containers' states is trusted."""


class DockerBackend(ShapingBackend):
    editable = True

    def __init__(
        self, topology: Topology, settings: Settings, record: Record | None = None
    ) -> None:
        super().__init__(topology, settings, record)
        self._label = f"{LABEL}={self.record.token}"
        self._workers = ThreadPoolExecutor(WORKERS)
        self._controls: dict[str, ControlClient] = {}
        self._answering: set[str] = set()
        self._states: dict[str, str] = {}
        self._states_at = -math.inf

    def check_access(self) -> None:
        check_engine()

    def check_host(self) -> None:
        check_native(check_engine())
        count = len(self.topology.costs)
        destinations = count if self.settings.mode == "full" else 0
        host.need_memory(count * (NODE_BYTES + destinations * DESTINATION_BYTES))
        host.need_open_files(count + SPARE_FILES)
        neighbours = self.topology.link_count * NEIGHBOURS_PER_LINK
        need_limit(Path("/proc"), "net.ipv6.neigh.default.gc_thresh3", neighbours, "neighbours")
        # Here rather than in `start`, so that a build does not use up the time-out.
        chosen = self.settings.image or os.environ.get("MESHCLUSTER_IMAGE")
        self.record.made["image"] = ensure_image(chosen)

    def container(self, node: str) -> str:
        return f"meshcluster-{self.record.token}-{self.plan.numbers[node]}"

    @property
    def _directory(self) -> Path:
        """Private to the user. The containers share its `control`. Short enough for sockets."""
        return Path(f"/tmp/meshcluster-docker-{self.record.token}")

    async def start(self, progress: Callable[[int], None]) -> None:
        if self.settings.logs:
            make_log_directory(self.settings.logs)
        # The nodes run as the user who has to reach their sockets, unless that is root.
        user = os.geteuid() or USER
        self._directory.mkdir(mode=0o700)
        self.record.keep_spare(self._directory)
        (self._directory / "control").mkdir(mode=0o700)
        os.chown(self._directory / "control", user, -1)
        if self.settings.auth:
            make_key(self._directory / "key")
            os.chown(self._directory / "key", user, -1)

        nodes = self.topology.nodes
        runs = [self._work(docker, *self._run_arguments(node, user)) for node in nodes]
        try:
            for up, run in enumerate(runs):
                progress(up)
                await run
        finally:
            for run in runs:
                run.cancel()
        await self._work(self._wire, list(self.topology.links()))
        while waiting := [node for node in nodes if not self._control(node).path.exists()]:
            if any(map(self.died, waiting)):
                break
            await asyncio.sleep(POLL_SECONDS)
        else:
            await self.set_qualities()
        progress(len(nodes) - len(waiting))

    def _run_arguments(self, node: str, user: int) -> list[str]:
        number, prefixes = self.plan.numbers[node], self.plan.prefixes(node)
        environment = containers.node_environment(number, prefixes)
        return [
            *self._run(containers.CAPABILITIES),
            "--detach",
            f"--name={self.container(node)}",
            f"--hostname={containers.host_name(number, node)}",
            f"--user={user}:{user}",
            f"--volume={self._directory / 'control'}:{containers.CONTROLS}:z",
            *([f"--volume={self._directory / 'key'}:{KEY}:ro,z"] if self.settings.auth else []),
            *(f"--sysctl={name}={value}" for name, value in containers.SYSCTLS.items()),
            *(f"--env={name}={value}" for name, value in environment.items()),
            self.record.made["image"],
            *self.node_flags(node),
            *([f"--key-file={KEY}"] if self.settings.auth else []),
        ]

    def node_flags(self, node: str) -> list[str]:
        costs, prefixes = self.topology.costs[node], self.plan.prefixes(node)
        interfaces = {self._interface(node, other): cost for other, cost in costs.items()}
        types = {self._interface(node, n): self.topology.link_type(node, n) for n in costs}
        flags = [
            *containers.node_command(
                node,
                interfaces,
                prefixes,
                self.node_settings(),
                types if self.settings.radio else None,
            ),
            *gateway_arguments(self.topology, node, self.settings.mode, installs=True),
        ]
        name = f"{self.plan.numbers[node]}.toml"
        return self._filed(
            flags, self._directory / "control" / name, f"{containers.CONTROLS}/{name}"
        )

    async def add_node(self, node: str) -> None:
        await self._work(attempt, "rm", "--force", self.container(node))  # of an interrupted try
        user = (self._directory / "control").stat().st_uid
        await self._work(docker, *self._run_arguments(node, user))
        self._states_at = -math.inf

    async def remove_node(self, node: str) -> None:
        await self._work(self._keep_log, node)
        await self._work(docker, "rm", "--force", "--volumes", self.container(node))
        self._control(node).close()
        self._answering.discard(node)

    async def add_link(self, a: str, b: str) -> None:
        await self.remove_link(a, b)
        await self._work(self._wire, [(a, b)])

    async def remove_link(self, a: str, b: str) -> None:
        await self.end_delays(a, b)
        removal = ("ip", "link", "delete", self._interface(a, b))
        for end in a, b:  # either may have ended, or have lost its end already
            await self._work(attempt, "exec", "--user=0", self.container(end), *removal)

    def _running(self) -> dict[str, tuple[int, datetime]]:
        """Return the process id and the start of each node whose container runs."""
        nodes = {f"/{self.container(node)}": node for node in self.topology.nodes}
        fields = "--format={{.Name}} {{.State.Pid}} {{.State.StartedAt}}"
        rows = map(str.split, attempt("inspect", fields, *nodes).stdout.splitlines())
        return {
            nodes[row[0]]: (int(row[1]), datetime.fromisoformat(row[2]))
            for row in rows
            if len(row) == 3 and row[1] != "0"
        }

    def capture(self, a: str, b: str, path: Path) -> AbstractContextManager[None]:
        if os.geteuid():
            raise ClusterError("capturing a link on the docker backend needs root")
        if not {a, b} <= self._running().keys():
            raise ClusterError("a link of a stopped container is gone; restore its node first")
        namespace = self.namespaces([a])[a]
        return tap.copying(tap.tap_interface(namespace, self._interface(a, b)), path)

    def unplugged(self) -> list[str]:
        """`docker restart` gives a new namespace. Of a lost link, blame the end started last."""
        running, devices = self._running(), {}
        for node, (pid, _) in running.items():
            with suppress(OSError):
                devices[node] = re.findall(r"(\S+):", Path(f"/proc/{pid}/net/dev").read_text())
        blamed = (
            max(link, key=lambda end: running[end][1])
            for link in self.topology.links()
            if all(end in devices for end in link)
            and any(self._interface(*link) not in devices[end] for end in link)
        )
        return list(dict.fromkeys(blamed))

    def _run(self, capabilities: Iterable[str]) -> list[str]:
        return [
            *("run", "--pull=never", f"--label={self._label}", "--network=none", "--read-only"),
            "--cap-drop=ALL",
            *(f"--cap-add={capability}" for capability in capabilities),
        ]

    def _wire(self, links: list[tuple[str, str]]) -> None:
        """Make those of `links` whose ends both run.

        A short-lived container does it, which sees the nodes' process ids and so needs no root
        on the host. Each pair is made in that container's own namespace, so that whatever is
        not handed on goes with it.
        """
        if not links:
            return
        nodes = list({node for link in links for node in link})
        pids = docker("inspect", "--format={{.State.Pid}}", *map(self.container, nodes)).split()
        running = {node: pid for node, pid in zip(nodes, pids, strict=True) if pid != "0"}
        script = []
        for a, b in links:
            if a in running and b in running:
                name = self._interface(a, b)
                script += [
                    f"link add a{name} type veth peer name b{name}",
                    f"link set a{name} netns {running[a]} name {name} up",
                    f"link set b{name} netns {running[b]} name {name} up",
                ]
        result = attempt(
            *self._run(["NET_ADMIN"]),
            *("--rm", "--interactive", "--pid=host", "--user=0", self.record.made["image"]),
            *("ip", "-force", "-batch", "-"),
            text="\n".join(script) + "\n",
        )
        harmless = re.compile("No such process|^Command failed")
        faults = [line for line in result.stderr.splitlines() if not harmless.search(line)]
        if result.returncode and (faults or not result.stderr):
            raise ClusterError(f"cannot link the containers: {' '.join(faults[:3])}")

    async def stop(self) -> None:
        self.close()
        self._workers.shutdown(cancel_futures=True)  # waits for containers that are being made
        self._workers = ThreadPoolExecutor(WORKERS)
        try:
            if self.settings.logs:
                await asyncio.gather(*(self._work(self._keep_log, n) for n in self.topology.nodes))
        finally:
            await self._work(self._remove)

    def _remove(self) -> None:
        wirefilter.end_all(self._directory)
        # Listed again until none is left: a command of a killed start may still have been at work.
        failures = 0
        while found := docker("ps", "--all", "--quiet", f"--filter=label={self._label}").split():
            result = attempt("rm", "--force", "--volumes", *found)
            if result.returncode:
                failures += 1
                if failures == 5:
                    raise ClusterError(f"cannot remove the containers: {result.stderr.strip()}")
                time.sleep(1)
        with suppress(FileNotFoundError):
            shutil.rmtree(self._directory)

    def _keep_log(self, node: str) -> None:
        result = attempt("logs", self.container(node))
        if result.returncode == 0 and self.settings.logs and self.settings.logs.is_dir():
            path = self.settings.logs / log_name(self.plan.numbers[node], node)
            path.write_text(result.stdout + result.stderr)

    def close(self) -> None:
        while self._controls:
            self._controls.popitem()[1].close()

    def _control(self, node: str) -> ControlClient:
        if node not in self._controls:
            name = containers.socket_name(self.plan.numbers[node])
            self._controls[node] = ControlClient(self._directory / "control" / name)
        return self._controls[node]

    async def ask(self, node: str, request: dict[str, Any]) -> dict[str, Any] | None:
        answer = await self._control(node).ask(request)
        (self._answering.discard if answer is None else self._answering.add)(node)
        return answer

    def died(self, node: str) -> str | None:
        if node in self._answering:  # asking Docker is slow
            return None
        if time.monotonic() - self._states_at > STATES_SECONDS:
            rows = docker(
                "ps", "--all", f"--filter=label={self._label}", "--format={{.Names}} {{.Status}}"
            )
            self._states = dict(row.partition(" ")[::2] for row in rows.splitlines())
            self._states_at = time.monotonic()
        state = self._states.get(self.container(node))
        if state is None:
            return "its container is gone" if self.record.ready else None
        ended = re.match(r"Exited \((\d+)\)", state)
        if not ended:
            return None
        log = attempt("logs", "--tail=3", self.container(node)).stderr.splitlines()
        return f"exit status {ended[1]}" + (f"; its log ends: {' | '.join(log)}" if log else "")

    async def kill(self, node: str) -> None:
        await self._work(self._signal, node, "KILL")

    async def kill_daemon(self, node: str) -> None:
        """The container would end with its daemon, so that is held still until `revive`."""
        self.record.made.setdefault("to_kill", {})[node] = True
        self.record.save()
        await self.freeze(node)

    async def freeze(self, node: str) -> None:
        # Not `docker pause`, which would also refuse `exec`, and with it changes to the links.
        await self._work(self._signal, node, "STOP")

    async def revive(self, node: str) -> None:
        if self.record.made.get("to_kill", {}).pop(node, False):
            await self.kill(node)
            await self._work(docker, "wait", self.container(node))
        await self._work(self._signal, node, "CONT")
        await self._work(docker, "start", self.container(node))
        await self._work(self._rewire, node)
        self._states_at = -math.inf

    def _rewire(self, node: str) -> None:
        """Make the links that a container lost when it ended.

        They go with its namespace, which any copy of the mount table can keep alive for a minute.
        Until then the neighbours' old ends hold the names, so they are removed first.
        """
        present = attempt("exec", self.container(node), "ls", "/sys/class/net").stdout.split()
        cut_off = [n for n in self.topology.costs[node] if self._interface(node, n) not in present]
        for other in cut_off:
            removal = ("ip", "link", "delete", self._interface(node, other))
            attempt("exec", "--user=0", self.container(other), *removal)  # usually gone already
        self._wire([(node, other) for other in cut_off])

    def _signal(self, node: str, signal: str) -> None:
        self._if_running([node], "kill", f"--signal={signal}", self.container(node))
        self._answering.discard(node)
        self._states_at = -math.inf

    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        name = self._interface(a, b)
        setting = ("ip", "link", "set", name, "down" if fault == "down" else "up")
        commands = (("exec", "--user=0", self.container(end), *setting) for end in (a, b))
        await asyncio.gather(*(self._work(self._if_running, [a, b], *c) for c in commands))

    @property
    def private_directory(self) -> Path:
        return self._directory

    async def run_tc(self, node: str, neighbours: Sequence[str], lines: list[str]) -> None:
        # With -force it passes over the links that went with a neighbour's container.
        script = 'printf "%s\\n" "$@" | tc -force -batch -'
        command = ("exec", "--user=0", self.container(node), "sh", "-c", script, "sh", *lines)
        await self._work(self._if_running, [node, *neighbours], *command)

    def enter_network(self, node: str) -> list[str] | None:
        pid = docker("inspect", "--format={{.State.Pid}}", self.container(node)).strip()
        return None if pid == "0" else ["nsenter", f"--net=/proc/{pid}/ns/net"]

    def _if_running(self, nodes: list[str], *arguments: str) -> None:
        """Run a command, which may fail only because one of `nodes` has ended."""
        try:
            docker(*arguments)
        except ClusterError:
            states = attempt("inspect", "--format={{.State.Running}}", *map(self.container, nodes))
            if "false" not in states.stdout.split():
                raise

    def _interface(self, a: str, b: str) -> str:
        return f"link{self.plan.link(a, b)}"

    def namespaces(self, nodes: Sequence[str]) -> dict[str, Path]:
        names = [self.container(node) for node in nodes]
        pids = docker("inspect", "--format={{.State.Pid}}", *names).split() if names else []
        return {n: of_process(pid, self.record.token) for n, pid in zip(nodes, pids, strict=True)}

    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        return {"interface": self._interface(node, neighbour)}

    def logs_command(self, node: str, lines: int | None, follow: bool) -> list[str]:
        flags = [f"--tail={'all' if lines is None else lines}", *(["--follow"] if follow else [])]
        # Docker would pass the node's standard error on as its own.
        return ["sh", "-c", 'exec "$@" 2>&1', "sh", "docker", "logs", *flags, self.container(node)]

    def exec_command(self, node: str, command: Sequence[str]) -> list[str]:
        terminal = ["--tty"] if sys.stdin.isatty() and sys.stdout.isatty() else []
        return ["docker", "exec", "--interactive", *terminal, self.container(node), *command]

    def batch_command(self, node: str, command: Sequence[str]) -> list[str]:
        return ["docker", "exec", self.container(node), *command]

    def _work(self, function: Callable[..., T], *arguments: object) -> asyncio.Future[T]:
        return asyncio.wrap_future(self._workers.submit(function, *arguments))
