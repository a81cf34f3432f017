"""The arguments and options that several subcommands share."""

import math
from collections import Counter
from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from cluster.backends import BACKENDS
from cluster.backends.daemons import DAEMONS
from cluster.backends.routing import ROUTING, check_routing
from cluster.errors import InputError
from cluster.model import store
from cluster.model.faults import check_loss
from cluster.model.settings import Settings
from cluster.report.brief import BRIEF_ROWS
from cluster.report.terminal import counted, say
from cluster.sim import Medium
from cluster.topology import Topology, load_topologies
from cluster.topology.radio import on_the_air, without_faint_links
from meshnode.config import PARSERS

SIM = "sim"
RUN_BACKENDS = (*BACKENDS, SIM)


class Mode(StrEnum):
    full = "full"
    local = "local"


class Score(StrEnum):
    volume = "volume"
    size = "size"


class LogLevel(StrEnum):
    debug = "debug"
    info = "info"
    warning = "warning"
    error = "error"


def _seconds(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("give a number of seconds greater than 0")
    return value


def _hello(value: float) -> float:
    try:
        return float(PARSERS["hello"](value))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _backend(name: str) -> str:
    if name not in RUN_BACKENDS:
        raise InputError(f"there is no backend {name!r}; choose from: {', '.join(RUN_BACKENDS)}")
    return name


def _lab_backend(name: str) -> str:
    if name == SIM:
        raise InputError(
            "a simulation lives inside one command, so it cannot stay up as a lab. "
            "Put the faults in a file and use `meshcluster run --backend sim --scenario FILE`."
        )
    return _backend(name)


def _in_the_air(metavar: str, most: float, help: str) -> object:
    def check(value: float | None) -> float | None:
        if value is not None and not 0 <= value <= most:
            raise typer.BadParameter(f"give a number from 0 to {most:g}")
        return value

    return typer.Option(metavar=metavar, callback=check, help=f"sim: {help}")


Source = Annotated[
    str, typer.Argument(metavar="TOPOLOGY", help="A topology file, or a generator like grid:8x8.")
]
Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="TOPOLOGY...",
        help="Topology files, which are merged, or a generator like grid:8x8.",
    ),
]
WithoutLinks = Annotated[
    list[str] | None,
    typer.Option(
        "--without-links",
        metavar="TYPE",
        help="Leave out the links of a type: vpn, wireless or wired. Repeatable.",
    ),
]
BackendName = Annotated[
    str,
    typer.Option(
        metavar="|".join(RUN_BACKENDS),
        callback=_backend,
        autocompletion=lambda: list(RUN_BACKENDS),
        help="What a node runs in.",
    ),
]
LabBackendName = Annotated[
    str,
    typer.Option(
        metavar="|".join(BACKENDS),
        callback=_lab_backend,
        autocompletion=lambda: list(BACKENDS),
        help="What a node runs in.",
    ),
]
Timeout = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS",
        callback=_seconds,
        help="When to give up, any start included. The default grows with the network.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of text.")]
Cost = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The link attribute that holds costs; `hops` ignores them."),
]
InputFormat = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The topology's format, if its content does not tell."),
]
Seed = Annotated[
    int, typer.Option(metavar="N", help="Seed of a generated topology, and of a simulation.")
]
Hello = Annotated[
    float, typer.Option(metavar="SECONDS", callback=_hello, help="Time between hellos.")
]
NodeMode = Annotated[Mode, typer.Option(help="local: only LBC and DANCE, without routing.")]
NodeScore = Annotated[Score, typer.Option(help="What DANCE ranks nodes by.")]
Top = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, help=f"Rows of the table; 0 for all. [default: {BRIEF_ROWS}]"),
]
Logs = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep each node's log in this directory.")
]
NodeLogLevel = Annotated[LogLevel, typer.Option(help="How much the nodes log.")]
Loss = Annotated[
    float,
    typer.Option(
        metavar="FRACTION", callback=check_loss, help="Share of packets that each link loses."
    ),
]
NodeFlags = Annotated[
    list[str] | None,
    typer.Option(
        "--node-flag", metavar="FLAG", help="One more word for every `meshnode start`. Repeatable."
    ),
]
Auth = Annotated[
    bool,
    typer.Option("--auth", help="Authenticate every datagram, with a key made for these nodes."),
]
Radio = Annotated[
    bool,
    typer.Option("--radio", help="Links lose frames by their qualities, and nodes measure them."),
]
Routing = Annotated[
    str,
    typer.Option(
        metavar="DAEMON",
        autocompletion=lambda: list(ROUTING),
        help=f"netns: what routes, while meshnode follows it: {', '.join(DAEMONS)}.",
    ),
]
Gateways = Annotated[
    list[str] | None,
    typer.Option(
        "--gateway", metavar="NODE", help="A node with an uplink, by id or name. Repeatable."
    ),
]
Image = Annotated[
    str | None, typer.Option(metavar="NAME", help="The Docker image that the nodes run in.")
]
Scenario = Annotated[
    str | None, typer.Option(metavar="FILE", help="Once verified, play these faults.")
]
Delay = Annotated[
    float | None, _in_the_air("SECONDS", 10, f"time on a link. [default: {Medium.delay}]")
]
Jitter = Annotated[
    float | None,
    _in_the_air("SECONDS", 10, f"most extra time on a link. [default: {Medium.jitter}]"),
]
Duplicate = Annotated[float | None, _in_the_air("FRACTION", 1, "share that arrives twice.")]
Reorder = Annotated[float | None, _in_the_air("FRACTION", 1, "share that falls behind.")]
LabName = Annotated[
    str | None,
    typer.Option(
        "--lab",
        "-l",
        metavar="NAME",
        envvar="MESHCLUSTER_LAB",
        autocompletion=store.names,
        help="The lab, if several are up.",
    ),
]
LabArgument = Annotated[
    str | None,
    typer.Argument(metavar="[LAB]", autocompletion=store.names, help="The same as --lab."),
]


def read_air(backend: str, **options: float | None) -> Medium:
    """Return the simulated links' properties, which no other backend has."""
    given = {name: value for name, value in options.items() if value is not None}
    if given and backend != SIM:
        raise InputError(f"--{next(iter(given))} needs --backend {SIM}")
    return Medium(**given)


def check_image(backend: str, image: str | None) -> None:
    if image is not None and backend != "docker":
        raise InputError("--image needs --backend docker")


def read_settings(
    backend: str,
    hello: float,
    mode: Mode,
    score: Score,
    log_level: LogLevel,
    logs: Path | None,
    loss: float,
    flags: Sequence[str] | None,
    auth: bool,
    image: str | None,
    radio: bool,
    routing: str,
) -> Settings:
    """Return what the nodes of `up` or `run` share, or refuse what the backend cannot do."""
    check_image(backend, image)
    check_routing(routing, backend, mode.value)
    return Settings(
        hello=hello,
        mode=mode.value,
        score=score.value,
        log_level=log_level.value,
        logs=logs,
        loss=loss,
        extra=tuple(flags or ()),
        auth=auth,
        image=image,
        radio=radio,
        routing=routing,
    )


def radio_topology(topology: Topology, backend: str) -> Topology:
    """Return what `--radio` runs, and say how far the backend goes."""
    told = len(topology.notices)
    topology = without_faint_links(on_the_air(topology))
    for notice in topology.notices[told:]:
        say(f"note: {notice}")
    kinds = Counter(topology.link_type(a, b) for a, b in topology.links())
    say(
        "Links: " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())
        if kinds
        else "Links: none"
    )
    if backend != SIM and not BACKENDS[backend].loses_frames:
        say(
            f"note: on the {backend} backend there is no multicast, so nodes see only the loss "
            "that retries leave; the netns backend has whole radios"
        )
    return topology


def read_topology(
    source: str | Sequence[str],
    seed: int,
    cost: str | None = None,
    input_format: str | None = None,
    without_links: Sequence[str] | None = None,
) -> Topology:
    """Load the topology and say what it holds."""
    sources = [source] if isinstance(source, str) else source
    topology = load_topologies(
        sources, seed=seed, cost=cost, format=input_format, without_links=without_links or ()
    )
    nodes, links = counted(len(topology.costs), "node"), counted(topology.link_count, "link")
    name = sources[0] if len(sources) == 1 else f"{len(sources):,} files"
    say(f"{name}: {nodes}, {links}")
    for notice in topology.notices:
        say(f"note: {notice}")
    return topology
