"""What all nodes of a network share."""

from dataclasses import dataclass
from pathlib import Path

from cluster.errors import InputError


@dataclass(frozen=True)
class Settings:
    hello: float = 1.0
    mode: str = "full"
    score: str = "volume"
    log_level: str = "info"
    logs: Path | None = None
    """Where to keep the nodes' logs. Without it they go when the network does."""
    loss: float = 0.0
    """The share of packets that each link loses."""
    extra: tuple[str, ...] = ()
    """More flags for every `meshnode start`."""
    auth: bool = False
    """Whether the backend makes a key for the nodes. The key is no part of these settings."""
    image: str | None = None
    """For the docker backend. Without it MESHCLUSTER_IMAGE names one, or one is built."""
    radio: bool = False
    """Whether links have the topology's types, and lose frames by its qualities."""
    routing: str = "meshnode"
    """The daemon that writes the routes. If it is another, meshnode follows it."""

    @property
    def follows(self) -> bool:
        return self.routing != "meshnode"

    def __post_init__(self) -> None:
        if self.auth and any(flag.partition("=")[0] == "--key-file" for flag in self.extra):
            raise InputError("--auth makes a key of its own; leave out it or --key-file")

    def node_arguments(self) -> list[str]:
        """Return these settings as flags of `meshnode start`."""
        return [
            f"--hello={self.hello}",
            f"--mode={self.mode}",
            f"--score={self.score}",
            f"--log-level={self.log_level}",
            *([f"--loss={self.loss}"] if self.loss else []),
            *self.extra,
        ]
