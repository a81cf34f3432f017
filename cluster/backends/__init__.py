"""The ways to run a topology. A new one is a `Backend` subclass and a line in `BACKENDS`."""

from cluster.backends.base import Backend, Settings
from cluster.backends.process import ProcessBackend

BACKENDS: dict[str, type[Backend]] = {"process": ProcessBackend}

__all__ = ["BACKENDS", "Backend", "Settings"]
