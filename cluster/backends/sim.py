"""All nodes in this process, on a virtual clock. Its coroutines never give way to the loop."""

import gc
import json
import logging
import resource
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from random import Random
from typing import Any

from cluster.backends.network import MEASURING_HELLOS, Network, log_name, make_log_directory
from cluster.errors import ClusterError, InputError
from cluster.model.edits import Edit, apply_edit, check_edit
from cluster.model.faults import Change, check_loss
from cluster.model.settings import Settings
from cluster.sim import Medium, Simulation
from cluster.sim.editing import edit_simulation
from cluster.sim.invariants import LoopWatch, Violation
from cluster.sim.network import Host
from cluster.sim.tap import capture_link
from cluster.sim.verify import verify
from cluster.topology import Topology
from cluster.verify.collector import Progress, Verdict
from meshnode.__main__ import start_flags
from meshnode.config import Config, read_settings
from meshnode.errors import ConfigError
from meshnode.keyfile import read_keys
from meshnode.protocol.journal import Event
from meshnode.protocol.session.auth import KEY_BYTES, Keys

NOT_SIMULATED = (
    *("id", "listen", "peer", "interface", "control", "exit_on_eof"),
    *("install_routes", "route_table", "accept", "accept_default", "redistribute"),
)
"""Settings that the topology decides, or that are about a process, its sockets or its kernel."""

LEVELS = logging.getLevelNamesMapping()
BOOT_STEP = 0.05


class SimBackend(Network):
    leaves_traces = False
    unit = "simulated s"

    def __init__(
        self, topology: Topology, settings: Settings, air: Medium | None = None, seed: int = 0
    ) -> None:
        """The loss is that of `settings`, not of `air`."""
        super().__init__(topology, settings)
        try:
            config = _node_config(settings)
            keys = read_keys(config.key_file) if config.key_file else None
        except ConfigError as error:
            raise InputError(f"--node-flag: {error}") from None
        if settings.auth:  # it never leaves this process, so it may follow from the seed
            keys = Keys([Random(seed).randbytes(KEY_BYTES)])
        self.simulation = Simulation(
            topology,
            lambda node: config._replace(id=node).settings(),
            replace(air or Medium(), loss=check_loss(config.loss)),
            seed,
            keys=keys,
            radio=settings.radio,
        )
        self.record.conditions = self.simulation.conditions
        self._level = LEVELS[config.log_level.upper()]
        self._hello = config.hello
        self._logs: defaultdict[str, list[str]] = defaultdict(list)
        self._watch: LoopWatch | None = None

    def default_timeout(self) -> float:
        """Simulated nodes do not compete for processors, so the size matters little."""
        air = self.simulation.air
        hellos = 10 + (MEASURING_HELLOS if self.settings.radio else 0)
        return round(120 + hellos * self._hello + 1000 * (air.delay + air.jitter))

    def check_host(self) -> None:
        if self.settings.logs:
            make_log_directory(self.settings.logs)

    async def start(self, progress: Callable[[int], None]) -> None:
        """The nodes start in the first moments of whatever comes next."""
        if self.settings.logs:
            self.keep_logs()

    async def boot(self) -> None:
        """Let those first moments pass, so that every node can be asked."""
        while len(self.simulation.nodes()) < len(self.topology.costs):
            await self.sleep(BOOT_STEP)

    async def status(self, node: str) -> dict[str, Any] | None:
        """Return what a daemon's control socket would; None if the node is not running."""
        running = self.simulation.nodes().get(node)
        if running is None:
            return None
        answer: dict[str, Any] = json.loads(json.dumps(self.simulation.status(running, self.now())))
        return answer

    def died(self, node: str) -> str | None:
        """A simulated node ends only when it is failed."""
        return None

    def keep_logs(self) -> None:
        self.simulation.on_event = self._log

    def log(self, node: str, lines: int | None) -> str:
        """Return what the node has logged since `keep_logs`, or the last `lines` of it."""
        kept = self._logs[node]
        return "".join(kept if lines is None else kept[max(len(kept) - lines, 0) :])

    def _log(self, host: Host, event: Event) -> None:
        level = event.level.upper()
        if LEVELS[level] >= self._level:
            self._logs[host.id].append(f"{self.now():.3f} {level} {event.text}\n")

    async def stop(self) -> None:
        if self.settings.logs:
            for number, node in enumerate(self.topology.numbers or self.topology.nodes):
                path = self.settings.logs / log_name(number, node)
                with path.open("a", encoding="utf-8") as file:
                    file.writelines(self._logs.pop(node, ()))

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        with self._running():
            return verify(self.simulation, timeout, progress=progress)

    async def apply(self, changes: Sequence[Change]) -> None:
        """From the first change on, every step of every node is checked for loops."""
        for change in changes:
            self.check_change(change)
        self._watch = self._watch or LoopWatch(self.simulation)
        with self._running():
            for change in changes:
                self.simulation.apply(change)

    async def edit(self, edit: Edit) -> None:
        check_edit(edit, self.topology, self.settings.mode)
        self._watch = self._watch or LoopWatch(self.simulation)
        with self._running():
            edit_simulation(self.simulation, edit)
        if self.topology is not self.simulation.topology:  # with radio links it has its own
            apply_edit(edit, self.topology, self.record.conditions)

    def capture(self, a: str, b: str, path: Path) -> AbstractContextManager[None]:
        return capture_link(self.simulation, a, b, path)

    def now(self) -> float:
        return self.simulation.now

    async def sleep(self, seconds: float) -> None:
        with self._running():
            self.simulation.run(seconds)

    @contextmanager
    def _running(self) -> Iterator[None]:
        try:
            with rare_collections():
                yield
        except Violation as violation:
            raise ClusterError(
                f"at {self.now():.3f} {self.unit}, {violation}. This is a fault in meshnode; "
                "the same command replays it."
            ) from None


def _node_config(settings: Settings) -> Config:
    flags = start_flags(["start", *settings.node_arguments()])
    if flags is None:
        raise ConfigError(f"`meshnode start` does not take {' '.join(settings.extra)!r}")
    file = flags.pop("config", None)
    given = read_settings(flags, None if file is None else str(file), environment={})
    for key in NOT_SIMULATED:
        if key in given:
            raise ConfigError(f"--{key.replace('_', '-')} has no meaning in the simulator")
    return Config(id="", **given).checked()


@contextmanager
def rare_collections() -> Iterator[None]:
    """The nodes' tables are millions of live objects, which the collector would keep walking.

    It is not switched off, because a killed node and a lost link are cyclic garbage.
    """
    before = gc.get_threshold()
    gc.set_threshold(500_000, 50, 100)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def peak_memory() -> int:
    """Return the most bytes that this process has had resident."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024
