"""A node's settings: flags, over the environment, over a TOML file."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from meshnode import values
from meshnode.errors import ConfigError
from meshnode.names import check_id
from meshnode.protocol.limits import MAX_LINKS, MAX_PREFIXES, MAX_TRAFFIC
from meshnode.protocol.metrics.dance import SCORES
from meshnode.protocol.settings import Mode, Settings, Timing
from meshnode.protocol.timers import TIMERS
from meshnode.textfile import read_text
from meshnode.values import HostPort, Interface, Peer

FORMAT = 1
"""The version of the file format. A file without `format` is of version 1."""

PORT = 7436


class Config(NamedTuple):
    id: str
    listen: HostPort | None = None
    """None: every address, on `PORT`."""
    peer: tuple[Peer, ...] = ()
    interface: tuple[Interface, ...] = ()
    announce: tuple[bytes, ...] = ()
    install_routes: bool = False
    route_table: int = values.MAIN_TABLE
    accept: tuple[bytes, ...] = ()
    accept_default: bool = False
    follow_kernel: bool = False
    babeld_socket: str | None = None
    babeld_config: str = "/etc/babeld.conf"
    http: HostPort | None = None
    key_file: str | None = None
    hello: float = 1.0
    timers: str = "repair"
    control: str | None = None
    """None: the default path."""
    mode: Mode = "full"
    score: str = "volume"
    traffic: float = 1.0
    log_level: str = "info"
    exit_on_eof: bool = False
    loss: float = 0.0

    def checked(self) -> "Config":
        """Return it, or raise ConfigError if two settings exclude each other."""
        if self.interface and self.listen and self.listen.host != "::":
            raise ConfigError(f"interface needs listen on [::]:PORT, not on {self.listen}")
        if self.mode == "local" and (self.announce or self.install_routes or self.follow_kernel):
            raise ConfigError(
                "announce, install-routes and follow-kernel need full mode, not local"
            )
        if self.follow_kernel and self.install_routes:
            raise ConfigError("follow-kernel writes no route, so it excludes install-routes")
        if self.babeld_socket and (self.mode == "local" or self.timers == "uniform"):
            raise ConfigError("babeld-socket needs tuned timers and full mode")
        return self

    def settings(self) -> Settings:
        return Settings(
            self.id,
            self.mode,
            self.score,
            self.traffic,
            self.announce,
            Timing(self.hello),
            self.timers,
            self.follow_kernel,
        )


PARSERS: dict[str, Callable[[Any], Any]] = {
    "id": lambda value: check_id(values.text(value)),
    "listen": values.host_port,
    "peer": values.peer,
    "interface": values.interface,
    "announce": values.prefix,
    "install_routes": values.switch,
    "route_table": values.route_table,
    "accept": values.prefix,
    "accept_default": values.switch,
    "follow_kernel": values.switch,
    "babeld_socket": values.text,
    "babeld_config": values.text,
    "http": values.loopback_unless_told,
    "key_file": values.text,
    "hello": values.number(0.01, 600),
    "timers": values.one_of(TIMERS),
    "control": values.text,
    "mode": values.one_of(("full", "local")),
    "score": values.one_of(SCORES),
    "traffic": values.number(0, MAX_TRAFFIC),
    "log_level": values.one_of(("debug", "info", "warning", "error")),
    "exit_on_eof": values.switch,
    "loss": values.number(0, 1),
}

REPEATABLE = {"peer": MAX_LINKS, "interface": MAX_LINKS, "announce": MAX_PREFIXES, "accept": 1024}
"""Settings that hold a list, and its greatest length."""

SWITCHES = {key for key, parse in PARSERS.items() if parse is values.switch}

Given = tuple[str, object, str]
"""A setting, its value as written, and where that was."""


def load_config(
    flags: Mapping[str, object],
    file: str | None = None,
    environment: Mapping[str, str] = os.environ,
) -> Config:
    settings = read_settings(flags, file, environment)
    if "id" not in settings:
        raise ConfigError("this node needs an id: give --id, MESHNODE_ID, or id in a --config file")
    return Config(**settings).checked()


def read_settings(
    flags: Mapping[str, object],
    file: str | None = None,
    environment: Mapping[str, str] = os.environ,
) -> dict[str, Any]:
    """Return the settings that were given anywhere. A flag that was not given is None."""
    file = file or environment.get("MESHNODE_CONFIG")
    given = [*(_from_file(file) if file else ()), *_from_environment(environment)]
    given += [
        (key, value, "--" + key.replace("_", "-"))
        for key, value in flags.items()
        if value is not None and value != []
    ]
    return {key: _parse(key, value, where) for key, value, where in given}


def _parse(key: str, value: object, where: str) -> object:
    try:
        if key not in REPEATABLE:
            return PARSERS[key](value)
        items = tuple(map(PARSERS[key], value if isinstance(value, list) else [value]))
        if len(items) > REPEATABLE[key]:
            raise ValueError(f"{len(items)} are more than the limit of {REPEATABLE[key]}")
        return items
    except ValueError as error:
        raise ConfigError(f"{where}: {error}") from None


def _from_environment(environment: Mapping[str, str]) -> Iterator[Given]:
    for key in PARSERS:
        name = f"MESHNODE_{key.upper()}"
        if value := environment.get(name):
            yield key, value.split() if key in REPEATABLE else value, name


def _from_file(path: str) -> Iterator[Given]:
    import tomllib

    content = read_text(path)
    try:
        table = tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from None
    version = table.pop("format", FORMAT)
    if version != FORMAT:
        raise ConfigError(f"{path}: format {version!r} is not known; this release reads {FORMAT}")
    seen = set()
    for name, value in table.items():
        where = f"{path}{_line_of(name, content)}: {name}"
        key = name.replace("-", "_")
        if key.removesuffix("s") in REPEATABLE:
            key = key.removesuffix("s")
        if key not in PARSERS:
            known = ", ".join(key.replace("_", "-") for key in PARSERS)
            raise ConfigError(f"{where}: no such setting; there are {known}")
        if key in seen:
            raise ConfigError(f"{where}: this setting is given twice")
        seen.add(key)
        yield key, value, where


def _line_of(name: str, content: str) -> str:
    for number, line in enumerate(content.split("\n"), 1):
        if line.partition("=")[0].strip(" \t\r\"'[]") == name:
            return f", line {number}"
    return ""
