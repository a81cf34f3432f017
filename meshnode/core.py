"""Whether the protocol core is compiled, as `make compiled` does it, or plain Python."""

from importlib.machinery import PathFinder
from typing import TYPE_CHECKING

import meshnode

if TYPE_CHECKING:
    from mypy_extensions import mypyc_attr
else:

    def mypyc_attr(**_):
        """Only the compiler reads this decorator, so a router need not have its package."""
        return lambda kind: kind


__all__ = ["COMPILED", "mypyc_attr", "version_line"]

COMPILED = PathFinder.find_spec("meshnode._core__mypyc", meshnode.__path__) is not None


def version_line() -> str:
    return f"meshnode {meshnode.__version__}{' (compiled core)' if COMPILED else ''}"
