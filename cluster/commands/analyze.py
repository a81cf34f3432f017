"""`meshcluster analyze`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from cluster import analysis
from cluster.commands import options, output
from cluster.model.gateways import add_gateways
from cluster.report.result import analysis_result
from cluster.report.working import showing_progress
from cluster.signals import interruptible


class Method(StrEnum):
    blocks = "blocks"
    brandes = "brandes"


def analyze(
    source: options.Source,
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
) -> None:
    """Rank a topology's nodes and find its weak points, without starting a node.

    Exit status: 0 done, 1 failed, 2 bad input.
    """
    wanted = output.prepare(
        kind, as_json, file, report, top, sort, everything=everything, inputs=[source]
    )
    settings: dict[str, Any] = {
        "method": method.value,
        "endpoints": endpoints or wanted.sort == "betweenness_endpoints",
        "relative": relative or wanted.sort == "betweenness_relative",
        "score": score.value,
    }
    with interruptible("the analysis is stopped"), showing_progress():
        topology = options.read_topology(source, seed, cost, input_format)
        add_gateways(topology, gateways or ())
        output.check_sort(wanted, topology)
        result = analysis_result(
            analysis.analyze(topology, **settings),
            settings,
            findings=wanted.shows_findings,
            links=wanted.shows_links,
        )
    output.deliver(result, wanted)
