"""From a result to the table, document or report that the user asked for."""

import io
import json
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from rich.console import Console

from cluster.analysis.finding import Finding
from cluster.report.brief import print_brief
from cluster.report.destination import write_file, write_stdout
from cluster.report.html import page_data, write_page
from cluster.report.result import Result
from cluster.report.spreadsheet import write_csv, write_links_csv
from cluster.report.table import print_findings, print_ranking
from cluster.topology.writers import write_graphml, write_netjson

__all__ = ["Format", "Options", "Result", "emit"]

FILE_WIDTH = 100


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"
    netjson = "netjson"
    graphml = "graphml"
    links_csv = "links-csv"


@dataclass(frozen=True)
class Options:
    format: Format = Format.table
    output: Path | None = None
    """Standard output if None."""
    report: Path | None = None
    top: int | None = None
    sort: str | None = None
    brief: bool = False
    """Whether the table leaves out its legend and all but the main findings."""
    fit: bool = False
    """Whether a brief table may have fewer rows than `top`, to leave room for the findings."""

    @property
    def shows_findings(self) -> bool:
        return self.report is not None or self.format in (Format.table, Format.json)

    @property
    def shows_links(self) -> bool:
        return self.report is not None or self.format not in (Format.table, Format.csv)


def emit(result: Result, options: Options) -> list[Path]:
    """Write the result, and return the files written.

    Of a failed run only JSON and the report are written: no other format could say that it failed.
    """
    written = []
    try:
        if options.format == Format.json or not result.failed:
            text = _render(result, options)
            if options.output:
                write_file(options.output, text)
                written.append(options.output)
            else:
                write_stdout(text, None if options.format == Format.table else "utf-8")
    finally:  # one output that fails does not cost the other
        if options.report:
            write_file(options.report, write_page(page_data(result, options.sort)))
            written.append(options.report)
    return written


def _render(result: Result, options: Options) -> str:
    match options.format:
        case Format.table:
            return _table(result, options)
        case Format.json:
            return json.dumps(result.as_json()) + "\n"
        case Format.csv | Format.links_csv:
            of_nodes = options.format == Format.csv
            text = write_csv(result, options.sort) if of_nodes else write_links_csv(result)
            # Without the mark, Excel reads a file in the machine's code page.
            return "\ufeff" + text if options.output and not text.isascii() else text
        case Format.netjson:
            return write_netjson(result.topology, result.nodes, result.link_fields)
        case Format.graphml:
            return write_graphml(result.topology, result.nodes, result.link_fields)


def _table(result: Result, options: Options) -> str:
    console = Console()
    if options.output:
        console = Console(file=io.StringIO(), width=FILE_WIDTH, color_system=None)
    console.begin_capture()
    if options.brief:
        print_brief(result, console, top=options.top, by=options.sort, fit=options.fit)
    else:
        split = [finding for finding in result.findings if finding.key == "split"]
        if split:
            print_findings(split, console)
            console.print()
        print_ranking(result.nodes, result.topology, console, top=options.top, by=options.sort)
        print_findings(result.findings[len(split) :], console)
    return _captured(console)


def findings_text(findings: Iterable[Finding]) -> str:
    console = Console()
    console.begin_capture()
    print_findings(findings, console)
    return _captured(console)


def _captured(console: Console) -> str:
    return "".join(
        line.rstrip(" ") + "\n" for line in console.end_capture().lstrip("\n").splitlines()
    )
