"""What every backend can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from cluster.backends.addresses import AddressPlan
from cluster.collector import Progress, Verdict, collect
from cluster.errors import ClusterError
from cluster.lab.faults import LinkFault
from cluster.lab.record import Record
from cluster.lab.settings import Settings
from cluster.topology import Topology

__all__ = ["Backend", "Settings"]


class Backend(ABC):
    """One running network, and the collector's `Observer` of it.

    Making one builds nothing. A run calls `check_host`, `start`, `verify`, `stop`. In a lab each
    command makes a new one from the record, so all that a backend must remember goes into
    `record.made` or follows from `record.token`. A lab's changes arrive as the steps below, after
    `record.conditions` has them. Each step may be repeated. Failures are ClusterErrors.
    """

    forwards: ClassVar[bool] = False
    """Whether nodes have the addresses of `plan` and install routes, so that ping works."""
    leaves_traces: ClassVar[bool] = True
    """Whether a killed `run` leaves something to remove, and so needs a saved record too."""

    def __init__(
        self, topology: Topology, settings: Settings, record: Record | None = None
    ) -> None:
        self.topology = topology
        """As it was built, whatever has failed since."""
        self.settings = settings
        self.record = record or Record(topology, settings)
        self.plan = AddressPlan(topology)

    @abstractmethod
    def check_host(self) -> None:
        """Raise ClusterError, saying what to do, if this machine cannot hold the network."""

    def check_access(self) -> None:  # noqa: B027
        """Raise ClusterError if this user cannot change or remove a network that exists."""

    @abstractmethod
    async def start(self, progress: Callable[[int], None]) -> None:
        """Start the nodes and return when all listen or one has died, reporting how many listen.

        Nobody questions a node before then, so the start has the processors to itself.
        """

    @abstractmethod
    async def stop(self) -> None:
        """Remove all that `start` made, from the record alone, however far the start got."""

    def close(self) -> None:  # noqa: B027
        """Let go of connections at the end of a command, and leave the network as it is."""

    @abstractmethod
    async def ask(self, node: str, request: dict[str, Any]) -> dict[str, Any] | None:
        """Return the answer of the node's control socket; None if it is silent or refuses."""

    async def pulse(self, node: str) -> dict[str, Any] | None:
        """Return the node's revision and whether it has settled, or None if it is silent."""
        return await self.ask(node, {"command": "pulse"})

    async def status(self, node: str) -> dict[str, Any] | None:
        """Return all that the node knows, or None if it is silent."""
        return await self.ask(node, {"command": "status"})

    @abstractmethod
    def died(self, node: str) -> str | None:
        """Return why the node is gone, if it is known to be. It is called often."""

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        """Check the nodes against the topology as it now stands, in real time."""
        return await collect(
            self,
            self.record.conditions.current(self.topology),
            mode=self.settings.mode,
            score=self.settings.score,
            timeout=timeout,
            progress=progress,
        )

    @abstractmethod
    async def kill(self, node: str) -> None:
        """End the node without a goodbye, frozen or not."""

    @abstractmethod
    async def freeze(self, node: str) -> None:
        """Suspend the node."""

    @abstractmethod
    async def revive(self, node: str) -> None:
        """Resume the node if it is frozen, and start it as at first if it is gone.

        The lab then waits for its pulse, and calls `set_link` and sets cost and loss on each of
        its links.
        """

    @abstractmethod
    async def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        """Put the link in this state from any other. Either end may be killed or frozen.

        The lab also has both nodes drop all that they send on a silent link.
        """

    async def tell(self, node: str, neighbour: str, request: dict[str, Any]) -> None:
        """Send a command about one of its links to a node, unless it has been failed or is gone."""
        if node in self.record.conditions.nodes:
            return
        answer = await self.ask(node, request | self.link_name(node, neighbour))
        if answer is None and not self.died(node):
            raise ClusterError(
                f"node {node!r} did not take the {request['command']} command. "
                "Look at its log, then repeat the change."
            )

    @abstractmethod
    def link_name(self, node: str, neighbour: str) -> dict[str, str]:
        """Return how the node's control socket names the link: {"peer"|"interface": ...}."""

    @abstractmethod
    def logs_command(self, node: str, lines: int | None, follow: bool) -> list[str]:
        """Return a command that prints the node's log, or its last `lines`."""

    @abstractmethod
    def exec_command(self, node: str, command: Sequence[str]) -> list[str]:
        """Return a command that runs `command` beside the node, where `meshnode status` works."""
