"""The `meshcluster` command. Each group of subcommands is a module of `cluster.commands`."""

import os
import sys
from typing import Annotated, NoReturn

import typer

from cluster.commands import (
    analyze,
    campaign,
    change,
    collect,
    export,
    inspection,
    lab,
    run,
    scenario,
    watch,
)
from cluster.errors import ClusterError
from cluster.report.terminal import say
from meshnode import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(analyze.analyze)
app.command()(run.run)
app.command()(lab.up)
app.command()(inspection.ls)
app.command()(inspection.status)
app.command()(watch.watch)
app.command()(lab.verify)
app.command()(change.fail)
app.command()(change.restore)
app.command()(change.cost)
app.command()(change.loss)
app.command()(scenario.play)
app.command()(inspection.ping)
app.command()(inspection.logs)
app.command("exec", context_settings={"allow_interspersed_args": False})(inspection.execute)
app.command()(lab.down)
app.command()(collect.collect)
app.command()(campaign.campaign)
app.command()(export.export)
app.command()(export.image)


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
    except Exception as error:
        if os.environ.get("MESHCLUSTER_DEBUG"):
            raise
        _fail(f"internal error: {error!r}. MESHCLUSTER_DEBUG=1 shows where.", 1)


def _fail(message: str, status: int) -> NoReturn:
    say(f"meshcluster: {message}")
    sys.exit(status)
