"""A node's settings: flags, over the environment, over a TOML file."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple, get_args

from meshnode import values
from meshnode.errors import ConfigError
from meshnode.options import Option, choice, flag, switch, variable
from meshnode.protocol.limits import MAX_ANNOUNCED, MAX_LINKS, MAX_TRAFFIC
from meshnode.protocol.metrics.dance import SCORES
from meshnode.protocol.settings import Mode, Settings, Timing
from meshnode.protocol.timers import TIMERS
from meshnode.textfile import read_text
from meshnode.values import HostPort, Interface, Peer, Redistribution, TypedInterface, TypedPeer

FORMAT = 1
"""The version of the file format. A file without `format` is of version 1."""

PORT = 7436


class Config(NamedTuple):
    """Each field declares one setting: its flag, variable, key in the file, help and default.

    A new one goes last, since programs may give the fields by position, and gets a row in
    docs/meshnode.md.
    """

    id: Annotated[str, Option("ID", "This node's name, unique in the mesh.", values.node_id)]
    listen: Annotated[
        HostPort | None,
        Option("HOST:PORT", "UDP address.", values.host_port, default=f"[::]:{PORT}"),
    ] = None
    """None: every address, on `PORT`."""
    peer: Annotated[
        tuple[Peer | TypedPeer, ...],
        Option(
            "HOST:PORT[,cost=C][,type=T]",
            "A neighbour, which must list this node too. T is wired, wireless or tunnel.",
            values.peer,
            most=MAX_LINKS,
        ),
    ] = ()
    interface: Annotated[
        tuple[Interface | TypedInterface, ...],
        Option(
            "NAME[,cost=C][,type=T]",
            "Find neighbours on this interface, on those that match a pattern such as 'mesh*', or "
            "in this subnet. Without T, it is wireless if the kernel says so, and else wired.",
            values.interface,
            most=MAX_LINKS,
        ),
    ] = ()
    announce: Annotated[
        tuple[bytes, ...],
        Option(
            "PREFIX", "Have the mesh route this prefix here.", values.prefix, most=MAX_ANNOUNCED
        ),
    ] = ()
    install_routes: Annotated[bool, switch("Put routes into the kernel.")] = False
    route_table: Annotated[
        int, Option("TABLE", "Kernel table.", values.route_table, default="main")
    ] = values.MAIN_TABLE
    accept: Annotated[
        tuple[bytes, ...],
        Option(
            "PREFIX",
            "Install only routes within this prefix.",
            values.prefix,
            most=1024,
            default="all",
        ),
    ] = ()
    accept_default: Annotated[bool, switch("Install default routes too.")] = False
    follow_kernel: Annotated[bool, switch("Compute routed_load along another daemon's routes.")] = (
        False
    )
    babeld_socket: Annotated[
        str | None, Option("SOCKET", "Tune babeld's hellos through its control socket.")
    ] = None
    babeld_config: Annotated[str, Option("FILE", "babeld's configuration.")] = "/etc/babeld.conf"
    http: Annotated[
        HostPort | None,
        Option(
            "[HOST:]PORT",
            "Serve metrics and status. HOST is 127.0.0.1 if left out.",
            values.loopback_unless_told,
        ),
    ] = None
    key_file: Annotated[
        str | None, Option("FILE", "Authenticate every datagram. A reload reads the file again.")
    ] = None
    hello: Annotated[
        float, Option("SECONDS", "Time between hellos, before tuning.", values.number(0.01, 600))
    ] = 1.0
    timers: Annotated[str, choice(TIMERS, "Which nodes say hello more often.")] = "repair"
    control: Annotated[str | None, Option("SOCKET", "Path of the node's control socket.")] = None
    """None: the default path."""
    mode: Annotated[Mode, choice(get_args(Mode), "local: LBC and DANCE only, no routes.")] = "full"
    score: Annotated[str, choice(SCORES, "DANCE score.")] = "volume"
    traffic: Annotated[
        float,
        Option(
            "AMOUNT", "What this node sends to each other, for load.", values.number(0, MAX_TRAFFIC)
        ),
    ] = 1.0
    log_level: Annotated[
        str,
        choice(("debug", "info", "warning", "error"), "debug, info, warning or error.", "LEVEL"),
    ] = "info"
    exit_on_eof: Annotated[bool, switch("Stop when standard input closes.")] = False
    loss: Annotated[
        float,
        Option(
            "FRACTION", "For experiments: drop this share of what is sent.", values.number(0, 1)
        ),
    ] = 0.0
    redistribute: Annotated[
        tuple[Redistribution, ...],
        Option(
            "PREFIX[,le=LENGTH]",
            "Announce the kernel's route to this prefix while it is usable. With le, also the "
            "routes within it, up to that length.",
            values.redistribution,
            most=MAX_ANNOUNCED,
        ),
    ] = ()
    babeld_force: Annotated[bool, switch("Tune a babeld before 1.14, which may crash.")] = False

    def checked(self) -> "Config":
        """Return it, or raise ConfigError if two settings exclude each other."""
        if self.interface and self.listen and self.listen.host != "::":
            raise ConfigError(f"interface needs listen on [::]:PORT, not on {self.listen}")
        if self.mode == "local" and (self.announce or self.install_routes or self.follow_kernel):
            raise ConfigError(
                "announce, install-routes and follow-kernel need full mode, not local"
            )
        if self.mode == "local" and self.redistribute:
            raise ConfigError("redistribute needs full mode, not local")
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
            self.log_level == "debug",
            self.install_routes,
        )


def _declared(key: str) -> Option:
    option: Option = Config.__annotations__[key].__metadata__[0]
    default = Config._field_defaults.get(key)
    if option.default or option.is_switch or default in (None, ()):
        return option
    return option._replace(default=f"{default:g}" if isinstance(default, float) else str(default))


OPTIONS = {key: _declared(key) for key in Config._fields}

PARSERS: dict[str, Callable[[Any], Any]] = {key: option.parse for key, option in OPTIONS.items()}

REPEATABLE = {key: option.most for key, option in OPTIONS.items() if option.most}
"""Settings that hold a list, and its greatest length."""

SWITCHES = {key for key, option in OPTIONS.items() if option.is_switch}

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
        (key, value, flag(key)) for key, value in flags.items() if value is not None and value != []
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
        name = variable(key)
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
