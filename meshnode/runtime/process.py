"""A daemon as a whole process: logging, signals, reload, restart and the exit status."""

import asyncio
import gc
import logging
import os
import signal
import sys
from collections.abc import Callable
from typing import Any

from meshnode import __version__
from meshnode.config import Config, load_config
from meshnode.errors import ConfigError, NodeError
from meshnode.runtime import handover, restart
from meshnode.runtime.daemon import Daemon, Json
from meshnode.runtime.driver import log


def start(flags: dict[str, Any]) -> None:
    file = flags.pop("config", None) or os.environ.get("MESHNODE_CONFIG")
    former = handover.received()
    config = load_config(flags, file)
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(config.log_level.upper())
    new_loop = _loop_factory()
    gc.freeze()  # the collector need never walk the imported modules again
    gc.set_threshold(20_000)  # a burst of records makes many tuples and no cycles
    gc.enable()
    with asyncio.Runner(loop_factory=new_loop) as runner:
        if former.trial:
            from meshnode.runtime import trial

            runner.run(trial.run(config, former.places))
        else:
            runner.run(Process(flags, file).serve(config, former))


def _loop_factory() -> Callable[[], asyncio.AbstractEventLoop]:
    try:
        import uvloop
    except ImportError:  # it has no wheel for many routers
        return asyncio.new_event_loop
    return uvloop.new_event_loop


class Process:
    def __init__(self, flags: dict[str, Any], file: str | None) -> None:
        self._flags, self._file = flags, file
        self._restarting = False
        self._ignores_hangup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # as under nohup

    async def serve(self, config: Config, former: handover.Handover) -> None:
        self._loop = loop = asyncio.get_running_loop()
        self._stopped: asyncio.Future[str | None] = loop.create_future()
        loop.set_exception_handler(self._fail)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._stop, number.name)
        if config.exit_on_eof:
            try:
                loop.add_reader(0, self._read_input)
            except OSError:
                raise NodeError(
                    "--exit-on-eof needs a pipe or a terminal as standard input"
                ) from None
        self._daemon = daemon = Daemon(config, former)
        daemon.commands["reload"] = lambda _: self._reload()
        daemon.slow_commands["restart"] = self._restart
        async with daemon:
            loop.add_signal_handler(signal.SIGHUP, self._hang_up)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, handover.SIGNALS)
            former.answer({"id": config.id, "version": __version__, "afresh": daemon.afresh})
            why = await self._stopped
            if why is None:
                raise NodeError("stopping after an internal error; please report the log above")
            log.info("stopping: %s", why)

    def _stop(self, why: str | None) -> None:
        if not self._stopped.done():
            self._stopped.set_result(why)

    def _fail(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # A node that carried on after a fault in its own code would spread wrong routes.
        loop.default_exception_handler(context)
        self._stop(None)

    def _read_input(self) -> None:
        if not os.read(0, 4096):
            self._loop.remove_reader(0)
            self._stop("standard input closed")

    def _hang_up(self) -> None:
        if self._daemon.config.key_file:
            try:
                self._reload()
            except NodeError:  # a change of key must not depend on the rest of the settings
                try:
                    self._daemon.load_keys()
                except ConfigError as error:
                    log.error("keeping the former keys: %s", error)
        elif not self._ignores_hangup:
            self._stop("SIGHUP")

    def _check_file(self) -> None:
        if self._file and os.path.exists(self._file) and not os.path.isfile(self._file):
            raise ConfigError(f"{self._file}: not a regular file, so it cannot be read again")

    def _reload(self) -> Json:
        try:
            self._check_file()
            changed = self._daemon.configure(load_config(self._flags, self._file))
        except NodeError as error:
            log.error("not reloaded: %s", error)
            raise type(error)(f"nothing changed: {error}") from None
        log.info("reloaded; changed: %s", ", ".join(changed) or "nothing")
        waiting = self._daemon.needs_restart
        if waiting:
            log.warning("these settings need `meshnode restart`: %s", ", ".join(waiting))
        return {"file": self._file, "changed": changed, "needs_restart": waiting}

    async def _restart(self, asker: int) -> Json:
        if self._restarting:
            raise NodeError("the node is restarting already")
        self._restarting = True
        try:
            if sys.argv[1:2] != ["start"]:
                raise NodeError("this node runs inside another program; restart that")
            self._check_file()
            coming = await restart.try_installed_code(self._daemon)
        except NodeError as error:
            self._restarting = False
            log.error("not restarted: %s", error)
            raise type(error)(f"nothing changed: {error}") from None
        if not self._stopped.done():
            try:
                if self._ignores_hangup:  # exec forgets a handler, but not this
                    signal.signal(signal.SIGHUP, signal.SIG_IGN)
                await restart.become_installed_code(self._daemon, coming, asker)
            except OSError as error:
                self._fail(self._loop, {"message": "cannot restart", "exception": error})
        raise NodeError("the node is stopping; see its log")
