"""A daemon as a whole process: logging, signals and the exit status."""

import asyncio
import gc
import logging
import os
import signal
from collections.abc import Callable
from typing import Any

from meshnode.config import Config, load_config
from meshnode.errors import ConfigError, NodeError
from meshnode.runtime.daemon import Daemon
from meshnode.runtime.driver import log


def start(flags: dict[str, Any]) -> None:
    config = load_config(flags, flags.pop("config", None))
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(config.log_level.upper())
    new_loop = _loop_factory()
    gc.freeze()  # the collector need never walk the imported modules again
    gc.set_threshold(20_000)  # a burst of records makes many tuples and no cycles
    gc.enable()
    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(_serve(config))


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    try:
        import uvloop
    except ImportError:  # it has no wheel for many routers
        return asyncio.new_event_loop
    return uvloop.new_event_loop


async def _serve(config: Config) -> None:
    loop = asyncio.get_running_loop()
    stopped: asyncio.Future[str | None] = loop.create_future()

    def stop(why: str | None) -> None:
        if not stopped.done():
            stopped.set_result(why)

    def fail(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # A node that carried on after a fault in its own code would spread wrong routes.
        loop.default_exception_handler(context)
        stop(None)

    def read_input() -> None:
        if not os.read(0, 4096):
            loop.remove_reader(0)
            stop("standard input closed")

    loop.set_exception_handler(fail)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop, number.name)
    if config.exit_on_eof:
        try:
            loop.add_reader(0, read_input)
        except OSError:
            raise NodeError("--exit-on-eof needs a pipe or a terminal as standard input") from None
    async with Daemon(config) as daemon:
        if config.key_file:
            loop.add_signal_handler(signal.SIGHUP, _reload_keys, daemon)
        elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            loop.add_signal_handler(signal.SIGHUP, stop, "SIGHUP")
        why = await stopped
        if why is None:
            raise NodeError("stopping after an internal error; please report the log above")
        log.info("stopping: %s", why)


def _reload_keys(daemon: Daemon) -> None:
    try:
        daemon.load_keys()
    except ConfigError as error:
        log.error("keeping the former keys: %s", error)
