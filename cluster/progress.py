"""Long computations say here how far they are. Nothing is shown unless a command listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]
"""Takes the name of the work and the share of it that is done."""

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tracked(items: Collection[T], work: str) -> Iterator[T]:
    """Yield the items, and before each tell the listener how far `work` is."""
    listener = _listener.get()
    for done, item in enumerate(items):
        if listener:
            listener(work, done / len(items))
        yield item
