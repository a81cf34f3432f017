"""The workstation side: topologies, labs of nodes, and the checks on what they report.

`cluster.launch` runs a network from Python; docs/python.md shows how. The names below are loaded
on first use, because pytest imports this package in every project that has it installed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

import meshnode  # noqa: F401  it keeps the old paths of our moved modules importable too

__all__ = [
    "ClusterError",
    "InputError",
    "Medium",
    "Mesh",
    "NotExact",
    "Topology",
    "Verdict",
    "launch",
]

_HOMES = {
    "ClusterError": "cluster.errors",
    "InputError": "cluster.errors",
    "Medium": "cluster.sim",
    "Mesh": "cluster.lab.mesh",
    "NotExact": "cluster.lab.mesh",
    "Topology": "cluster.topology",
    "Verdict": "cluster.verify.wait",
    "launch": "cluster.lab.launch",
}

if TYPE_CHECKING:
    from cluster.errors import ClusterError, InputError
    from cluster.lab.launch import launch
    from cluster.lab.mesh import Mesh, NotExact
    from cluster.sim import Medium
    from cluster.topology import Topology
    from cluster.verify.wait import Verdict
else:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
