"""The `meshcluster` command. Each group of subcommands is a module of `cluster.commands`."""

import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from cluster.commands import (
    analyze,
    campaign,
    capture,
    change,
    collect,
    edit,
    export,
    inspection,
    lab,
    run,
    scenario,
    traffic,
    watch,
    what_if,
)
from cluster.errors import ClusterError
from cluster.report.terminal import say
from meshnode import __version__

OUT_OF_MEMORY = (
    "out of memory: the network is too large for the memory that this process may use. "
    "Free some, raise the limit (ulimit -v, or the container's), or take a smaller network."
)

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _add(command: Callable[..., None], name: str | None = None, **context: bool) -> None:
    # Left to itself, the list of commands cuts each summary off at the end of the line.
    summary = (inspect.getdoc(command) or "").partition("\n\n")[0]
    app.command(name, short_help=summary, context_settings=context)(command)


_add(analyze.analyze)
_add(what_if.what_if, "what-if")
_add(what_if.compare)
_add(run.run)
_add(lab.up)
_add(inspection.ls)
_add(inspection.status)
_add(watch.watch)
_add(lab.verify)
_add(change.fail)
_add(change.restore)
_add(change.cost)
_add(change.loss)
_add(change.rate)
_add(change.delay)
_add(edit.link)
_add(edit.unlink)
_add(edit.add)
_add(edit.remove)
_add(edit.gateway)
_add(scenario.play)
_add(inspection.ping)
_add(traffic.traffic)
_add(capture.capture)
_add(capture.decode)
_add(inspection.logs)
_add(inspection.execute, "exec", allow_interspersed_args=False)
_add(lab.down)
_add(collect.collect)
_add(campaign.campaign)
_add(export.export)
_add(export.image)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"meshcluster {__version__}")
        raise typer.Exit


@app.callback()
def _meshcluster(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Wire meshnode daemons into a topology and verify what they compute."""


def main() -> None:
    try:
        app(prog_name="meshcluster")
    except ClusterError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(str(error), 1)
    except MemoryError as error:
        # The traceback holds on to all that was built, and printing needs memory too.
        error.__traceback__ = error.__context__ = None
        _fail(OUT_OF_MEMORY, 1)
    except Exception as error:
        if os.environ.get("MESHCLUSTER_DEBUG"):
            raise
        _fail(f"internal error: {error!r}. MESHCLUSTER_DEBUG=1 shows where.", 1)


def _fail(message: str, status: int) -> NoReturn:
    say(f"meshcluster: {message}")
    sys.exit(status)
