"""What a run or a scenario needs of a network, live or simulated."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import ClassVar

from cluster.errors import ClusterError, InputError
from cluster.model.edits import Edit
from cluster.model.faults import Change, RestoreNode, SetRate
from cluster.model.record import Record
from cluster.model.settings import Settings
from cluster.reference import BlockCache
from cluster.topology import Topology
from cluster.verify.collector import Progress, Verdict
from cluster.verify.radio import MeasuredLinks, reported_costs
from meshnode.errors import NodeError
from meshnode.keyfile import write_new_key

MEASURING_HELLOS = 300
"""What a time-out allows for the estimates of poor links to sharpen."""


class Network(ABC):
    """Making one builds nothing. A run calls `check_host`, `start`, `verify`, `stop`.

    All times are on the network's own clock. Failures are ClusterErrors.
    """

    leaves_traces: ClassVar[bool] = True
    """Whether a killed `run` leaves something to remove, and so needs a saved record too."""
    unit: ClassVar[str] = "s"
    """What to call a second of its clock."""

    def __init__(
        self, topology: Topology, settings: Settings, record: Record | None = None
    ) -> None:
        self.topology = topology
        """As it was built and edited, whatever has failed since."""
        self.settings = settings
        self.record = record or Record(topology, settings)

    def current(self) -> Topology:
        """Return the network that the working nodes should now see."""
        return self.record.conditions.current(self.topology)

    def measured_links(self, cache: BlockCache | None = None) -> MeasuredLinks | None:
        """Return the truth about the links as they now stand, if the nodes measure them."""
        settings, losses = self.settings, self.record.conditions.losses
        if not settings.radio:
            return None
        return MeasuredLinks(
            self.current(),
            settings.mode,
            settings.score,
            loss=settings.loss,
            losses=losses,
            cache=cache,
        )

    def in_force(self, verdict: Verdict) -> Topology:
        """Return the network that a verdict's values are about: with any measured costs."""
        if (measured := self.measured_links()) is None:
            return self.current()
        return measured.in_force({n: reported_costs(s) for n, s in verdict.statuses.items()})

    def repairs(self, a: str | None = None, b: str | None = None) -> list[Change]:
        """Return what `restore` means: for a node, a link, or all that has failed or died."""
        failed, loss = self.record.conditions, self.settings.loss
        if a is not None:
            return [RestoreNode(a)] if b is None else failed.link_repairs(loss, (a, b))
        gone = [node for node in self.topology.nodes if node in failed.nodes or self.died(node)]
        gone += [node for node in self.unplugged() if node not in gone]
        return [*failed.link_repairs(loss), *map(RestoreNode, gone)]

    def unplugged(self) -> list[str]:
        """Return the nodes that were restarted behind the lab's back, and so lost their links."""
        return []

    def capture(self, a: str, b: str, path: Path) -> AbstractContextManager[None]:
        """Write the packets on a link of the topology to a pcap file, during a `with` block."""
        raise InputError(f"the {self.record.backend} backend cannot capture a link")

    async def edit(self, edit: Edit) -> None:
        """Add or remove a node or a link, or set a gateway, in `topology` too."""
        raise InputError(f"the {self.record.backend} backend cannot change its nodes or links")

    def check_change(self, change: Change) -> None:
        """Raise InputError for a kind of change that this backend cannot make."""
        if isinstance(change, SetRate):
            name = self.record.backend or "sim"
            raise InputError(f"the {name} backend cannot limit a link's rate; use netns or docker")

    def died(self, node: str) -> str | None:
        """Return why the node is gone, if it is known to be."""
        return None

    @abstractmethod
    def check_host(self) -> None:
        """Raise ClusterError, saying what to do, if this machine cannot hold the network."""

    @abstractmethod
    async def start(self, progress: Callable[[int], None]) -> None:
        """Start the nodes and return when all listen or one has died, reporting how many listen.

        Nobody questions a node before then, so the start has the processors to itself.
        """

    @abstractmethod
    async def stop(self) -> None:
        """Remove all that `start` made, from the record alone, however far the start got."""

    @abstractmethod
    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        """Check the nodes against the topology as it now stands."""

    @abstractmethod
    async def apply(self, changes: Sequence[Change]) -> None:
        """Make the changes, and keep them in `record.conditions`."""

    @abstractmethod
    def now(self) -> float:
        """Return the time since some fixed moment."""

    @abstractmethod
    async def sleep(self, seconds: float) -> None:
        """Let the nodes run."""


def log_name(number: int, node: str) -> str:
    """An id is any text, so the number makes the name unique and the id only helps."""
    hint = re.sub(r"[^A-Za-z0-9.-]+", "_", node)[:60]
    return f"{number:03d}-{hint}.log"


def make_key(path: Path) -> None:
    try:
        write_new_key(str(path))
    except NodeError as error:
        raise ClusterError(str(error)) from None


def make_log_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot keep logs in {path}: {cause}") from None
