"""The output options of `analyze`, `run` and `verify`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from cluster.errors import InputError
from cluster.report.brief import BRIEF_ROWS
from cluster.report.destination import check_paths
from cluster.report.metrics import METRICS
from cluster.report.output import Format, Options, Result, emit
from cluster.report.terminal import say
from cluster.topology import Topology
from meshnode.protocol.metrics.table import NUMERIC

_SUFFIXES = {f".{kind}": kind for kind in Format} | {".xml": Format.graphml}
_OF_UPLINKS = ("uplink_cut", "clients_cut")
_CENTRAL_ONLY = ("eigenvector", "betweenness_endpoints", "betweenness_relative", *_OF_UPLINKS)
_UNVERIFIED = tuple(metric.name for metric in NUMERIC if not metric.verified)
_FULL_MODE_ONLY = tuple(metric.name for metric in NUMERIC if metric.needs_routes)

FormatName = Annotated[
    Format | None,
    typer.Option("--format", help="By default a table, or what the ending of --output says."),
]
Output = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write here, not to standard output."),
]
Report = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Also write a page that works offline."),
]
Sort = Annotated[
    str | None,
    typer.Option(
        "--sort",
        metavar="METRIC",
        autocompletion=lambda: list(METRICS),
        help=f"Rank by one of: {', '.join(METRICS)}.",
    ),
]
Everything = Annotated[
    bool,
    typer.Option("--all", help="Show every node, the legend and all findings, not one screen."),
]


def prepare(
    kind: Format | None,
    as_json: bool,
    output: Path | None,
    report: Path | None,
    top: int | None,
    sort: str | None,
    *,
    inputs: Iterable[str | None] = (),
    mode: str | None = None,
    routed: bool = False,
    everything: bool = True,
) -> Options:
    """Check the options before any work is done. `mode` is that of the nodes, if there are any."""
    if as_json and kind not in (None, Format.json):
        raise InputError(f"--json and --format {kind} disagree; give one of them")
    if sort is not None:
        lacking = (_CENTRAL_ONLY if mode else ()) + (_FULL_MODE_ONLY if mode == "local" else ())
        known = [name for name in METRICS if routed or name not in _UNVERIFIED]
        choices = [name for name in known if name not in lacking]
        if (sort := sort.lower().replace("-", "_")) not in choices:
            cause = f"nodes in {mode} mode report no" if sort in lacking else "there is no metric"
            raise InputError(f"--sort: {cause} {sort!r}; choose from: {', '.join(choices)}")
    if str(report) == "-":
        raise InputError("--report needs the name of a file")
    if str(output) == "-":
        output = None
    suffix = output.suffix.lower() if output else ""
    if suffix in (".html", ".htm") and not (kind or as_json):
        raise InputError(f"--output writes no HTML; use --report {output}")
    check_paths(filter(None, (output, report)), filter(None, inputs))
    kind = Format.json if as_json else kind or _SUFFIXES.get(suffix, Format.table)
    brief = not everything and output is None  # a file need not fit a screen
    if fit := brief and top is None:
        top = BRIEF_ROWS
    return Options(kind, output, report, top or None, sort, brief, fit)


def check_sort(wanted: Options, topology: Topology) -> None:
    if wanted.sort in ("gateway_load", *_OF_UPLINKS) and not topology.gateways:
        raise InputError(
            f"--sort {wanted.sort}: the network has no gateway; name one with --gateway"
        )
    if wanted.sort == "clients_cut" and not topology.clients:
        raise InputError("--sort clients_cut: the topology has no client counts; try uplink_cut")


def deliver(result: Result, options: Options) -> None:
    written = emit(result, options)
    for path in written:
        say(f"Wrote {path}.")
    if options.output and options.output not in written:
        say(f"Did not write {options.output}. Only --json and --report show unverified values.")
