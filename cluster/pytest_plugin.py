"""The `launch_mesh` fixture, which pytest finds wherever this package is installed.

Every pytest run there imports this file, so it loads nothing more until a test launches. The
fixture is a plain one: it needs no particular asyncio plugin, and suits any scope of event loop.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Iterator
from contextlib import AsyncExitStack, ExitStack, closing
from typing import TYPE_CHECKING, Any

import pytest

import cluster

if TYPE_CHECKING:
    from asyncio import AbstractEventLoop


@pytest.fixture
def launch_mesh() -> Iterator[Callable[..., Awaitable[cluster.Mesh]]]:
    """`net = await launch_mesh("ring:5")` is `cluster.launch` until the test ends."""
    import asyncio

    def remove(network: AsyncExitStack, loop: AbstractEventLoop) -> None:
        if not loop.is_closed():
            loop.run_until_complete(network.aclose())
        else:  # one that was shut down in order has removed the network, and this does nothing
            with closing(asyncio.new_event_loop()) as spare:
                spare.run_until_complete(network.aclose())

    async def launch(*arguments: Any, **settings: Any) -> cluster.Mesh:
        network = AsyncExitStack()
        removals.callback(remove, network, asyncio.get_running_loop())
        return await network.enter_async_context(cluster.launch(*arguments, **settings))

    with ExitStack() as removals:
        yield launch
