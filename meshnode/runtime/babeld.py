"""Sets babeld's hello interval from the live values (Maccari et al., section VII).

babeld 1.12 takes a new interval only for an interface that is flushed and added again, forgets the
interface's other options when that happens, and cannot be asked for them. So they are read from
its configuration file and given again. Each change also drops the routes over that interface for
a few hellos, so changes are rare and made one interface at a time.
"""

import asyncio
import os
import re
import shlex
from dataclasses import dataclass
from typing import Any

from meshnode.errors import ConfigError
from meshnode.runtime.babeld_pace import Pace
from meshnode.runtime.driver import Driver, log
from meshnode.textfile import read_text

DEFAULT_HELLO = 4.0
"""babeld's own."""

TIMEOUT = 5.0

SAFE_SINCE = (1, 14)
"""An earlier babeld keeps the neighbours of a flushed interface, and reads freed memory when
anybody next asks it for a `dump`."""


@dataclass
class BabeldConfig:
    default: list[str]
    interfaces: dict[str, list[str]]

    def options(self, interface: str) -> list[str]:
        """Later options win, so the defaults come first."""
        return [*self.default, *self.interfaces.get(interface, ())]

    def interval(self, interface: str, name: str, otherwise: float) -> float:
        options = self.options(interface)
        given = [options[at + 1] for at, word in enumerate(options[:-1]) if word == name]
        return float(given[-1]) if given else otherwise


def read_babeld_config(path: str) -> BabeldConfig:
    config = BabeldConfig([], {})
    for number, line in enumerate(read_text(path).splitlines(), 1):
        try:
            match shlex.split(line, comments=True, posix=False):
                case ["default", *options]:
                    config.default += options
                    interface = ""
                case ["interface", name, *options]:
                    interface = name.strip('"')
                    config.interfaces.setdefault(interface, []).extend(options)
                case _:
                    continue
            for setting in ("hello-interval", "update-interval"):
                if not 0 < config.interval(interface, setting, 1) < 656:
                    raise ValueError(f"{setting} is out of range")
        except ValueError as error:
            raise ConfigError(f"{path}, line {number}: {error}") from None
    return config


class Babeld:
    def __init__(self, driver: Driver, socket: str, config_file: str, force: bool = False) -> None:
        self._force = force
        self._driver = driver
        self._socket = socket
        self._config = read_babeld_config(config_file)
        self._changed: set[str] = set()
        self.rate = 1.0
        """The multiple of its own hello rate that babeld has been given."""
        self.trouble: str | None = None
        self._task = asyncio.create_task(self._tune())

    def pause(self) -> dict[str, Any]:
        """Stop tuning, and return what `resume` needs to carry on after a restart."""
        self._task.cancel()
        return {"rate": self.rate, "changed": sorted(self._changed)}

    def resume(self, paused: dict[str, Any]) -> None:
        self.rate, self._changed = paused["rate"], set(paused["changed"])

    async def restore(self) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        try:
            for interface in sorted(self._changed):
                await self._configure(interface, [])
        except OSError as error:
            log.error("cannot put back babeld's hello interval; restart babeld: %s", error)

    async def _tune(self) -> None:
        node, pace, started = self._driver.node, Pace(), self._started()
        hello = node.settings.timing.hello
        while True:
            await asyncio.sleep(hello)
            if started != (started := self._started()):  # a new babeld has its own intervals again
                self.rate = 1.0
                self._changed.clear()
                pace.hurry()
            given = None if self.trouble else self.rate
            quiet = self._driver.clock() - node.changed_at > hello
            if pace.due(node.hello_rate, given, node.network_size, quiet):
                try:
                    await self._apply(node.hello_rate)
                    self.trouble = None
                except OSError as error:
                    cause = str(error)
                    if isinstance(error, PermissionError):
                        cause += "; let this user write to it, as deploy/babeld-socket.conf does"
                    if self.trouble is None:
                        log.warning("cannot tune babeld, and will keep trying: %s", cause)
                    self.trouble = f"cannot tune babeld at {self._socket}: {cause}"
                    pace.hurry()

    def _started(self) -> int | None:
        try:
            return os.stat(self._socket).st_mtime_ns
        except OSError:
            return None

    async def _apply(self, rate: float) -> None:
        ours = self._driver.udp.joined
        theirs = {
            line.split()[2]
            for line in await self._talk("dump")
            if line.startswith("add interface ")
        }
        for place, interface in enumerate(sorted(theirs & ours.keys() if ours else theirs)):
            hello = self._config.interval(interface, "hello-interval", DEFAULT_HELLO)
            update = self._config.interval(interface, "update-interval", 4 * hello)
            await asyncio.sleep(3 * hello if place else 0)
            self._changed.add(interface)
            tuned = min(max(hello / rate, 0.01), 655)
            await self._configure(
                interface, [f"hello-interval {tuned:.2f} update-interval {update:.2f}"]
            )
            log.info("babeld's hello interval on %s is now %.2f s", interface, tuned)
        self.rate = rate

    async def _configure(self, interface: str, changes: list[str]) -> None:
        line = " ".join(["interface", interface, *self._config.options(interface), *changes])
        # The line goes first too: if babeld refuses it, the interface has not been flushed.
        await self._talk(line)
        await self._talk(f"flush interface {interface}", line)

    async def _talk(self, *commands: str) -> list[str]:
        """Send the commands together, so that no interruption comes between them."""
        lines = []
        async with asyncio.timeout(TIMEOUT):
            reader, writer = await asyncio.open_unix_connection(self._socket)
            try:
                greeting = await _answer(reader, "the connection")
                if not self._force:
                    _check_version(greeting)
                writer.write("".join(f"{command}\n" for command in commands).encode())
                for command in commands:
                    lines += await _answer(reader, command)
            finally:
                writer.close()
        return lines


async def _answer(reader: asyncio.StreamReader, command: str) -> list[str]:
    lines = []
    while (line := (await reader.readline()).decode(errors="replace").strip()) != "ok":
        if not line or line.split()[0] in ("no", "bad"):
            raise OSError(f"babeld refused {command!r}; is the socket local-path-readwrite?")
        lines.append(line)
    return lines


def _check_version(greeting: list[str]) -> None:
    version = next((line[8:] for line in greeting if line.startswith("version ")), "unknown")
    numbers = re.match(r"(?:babeld-)?([0-9]{1,9})\.([0-9]{1,9})", version)
    if not numbers or (int(numbers[1]), int(numbers[2])) < SAFE_SINCE:
        raise OSError(
            f"its version is {version}, and tuning can crash a babeld before 1.14; "
            "upgrade it, or insist with --babeld-force"
        )
