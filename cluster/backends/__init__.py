"""The ways to run live nodes. A new one is a `Backend` subclass and a line in `BACKENDS`."""

from cluster.backends.base import Backend, Settings
from cluster.backends.docker import DockerBackend
from cluster.backends.netns import NetnsBackend
from cluster.backends.process import ProcessBackend

BACKENDS: dict[str, type[Backend]] = {
    "process": ProcessBackend,
    "netns": NetnsBackend,
    "docker": DockerBackend,
}

__all__ = ["BACKENDS", "Backend", "Settings"]
