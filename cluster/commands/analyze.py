"""`meshcluster analyze`."""

import math
from enum import StrEnum
from typing import Annotated, Any

import typer

from cluster import analysis
from cluster.analysis.new_link import MAX_DISTANCE
from cluster.commands import options, output
from cluster.model.gateways import add_gateways
from cluster.report.result import analysis_result
from cluster.report.working import showing_progress
from cluster.signals import interruptible


class Method(StrEnum):
    blocks = "blocks"
    brandes = "brandes"


def _kilometres(value: float) -> float:
    if not 0 < value < math.inf:
        raise typer.BadParameter("give a number of kilometres greater than 0")
    return value


def analyze(
    source: options.Sources,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    method: Annotated[
        Method, typer.Option(help="How to compute betweenness. Both are exact.")
    ] = Method.blocks,
    endpoints: Annotated[
        bool, typer.Option("--endpoints", help="Add betweenness that counts a path's ends.")
    ] = False,
    relative: Annotated[
        bool, typer.Option("--relative", help="Add betweenness as a share of the most possible.")
    ] = False,
    score: options.NodeScore = options.Score.volume,
    sort: output.Sort = None,
    top: options.Top = None,
    as_json: options.Json = False,
    kind: output.FormatName = None,
    file: output.Output = None,
    report: output.Report = None,
    everything: output.Everything = False,
    gateways: options.Gateways = None,
    without_links: options.WithoutLinks = None,
    max_distance: Annotated[
        float,
        typer.Option(
            metavar="KM",
            callback=_kilometres,
            help="The longest link to propose, where nodes have positions.",
        ),
    ] = MAX_DISTANCE,
) -> None:
    """Rank a topology's nodes and find its weak points, without starting a node.

    Exit status: 0 done, 1 failed, 2 bad input.
    """
    sources = [source] if isinstance(source, str) else source  # a program may pass one
    wanted = output.prepare(
        kind, as_json, file, report, top, sort, everything=everything, inputs=sources
    )
    settings: dict[str, Any] = {
        "method": method.value,
        "endpoints": endpoints or wanted.sort == "betweenness_endpoints",
        "relative": relative or wanted.sort == "betweenness_relative",
        "score": score.value,
    }
    with interruptible("the analysis is stopped"), showing_progress():
        topology = options.read_topology(sources, seed, cost, input_format, without_links)
        add_gateways(topology, gateways or ())
        output.check_sort(wanted, topology)
        result = analysis_result(
            analysis.analyze(topology, max_distance=max_distance, **settings),
            settings,
            findings=wanted.shows_findings,
            links=wanted.shows_links,
        )
    output.deliver(result, wanted)
