"""What every backend can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cluster.collector import Progress, Verdict, collect
from cluster.topology import Topology


@dataclass(frozen=True)
class Settings:
    """What all nodes of a network share."""

    hello: float = 1.0
    mode: str = "full"
    score: str = "volume"
    log_level: str = "info"
    logs: Path | None = None
    """Where to keep the nodes' logs. Without it they go when the network does."""

    def node_arguments(self) -> list[str]:
        """Return these settings as flags of `meshnode start`."""
        return [
            f"--hello={self.hello}",
            f"--mode={self.mode}",
            f"--score={self.score}",
            f"--log-level={self.log_level}",
        ]


class Backend(ABC):
    """One running network, and the collector's `Observer` of it.

    Making one builds nothing. The order of calls is `check_host`, `start`, `verify`, `stop`.
    """

    def __init__(self, topology: Topology, settings: Settings) -> None:
        self.topology = topology
        self.settings = settings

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
        """Remove all that `start` made, also when it failed or was cancelled half way."""

    @abstractmethod
    async def pulse(self, node: str) -> dict[str, Any] | None:
        """Return the node's revision and whether it has settled, or None if it is silent."""

    @abstractmethod
    async def status(self, node: str) -> dict[str, Any] | None:
        """Return all that the node knows, or None if it is silent."""

    @abstractmethod
    def died(self, node: str) -> str | None:
        """Return why the node is gone, if it is known to be."""

    async def verify(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        """Check the nodes against the topology as it now stands, in real time."""
        return await collect(
            self,
            self.topology,
            mode=self.settings.mode,
            score=self.settings.score,
            timeout=timeout,
            progress=progress,
        )
