"""The `meshnode` command. Each subcommand imports what it needs when it runs."""

from typing import Annotated

import typer

from meshnode import __version__, values
from meshnode.errors import ConfigError

app = typer.Typer(
    help="A mesh router that computes routes and centrality from its neighbours alone.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _text(metavar: str, help: str, *names: str) -> object:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


Control = Annotated[str | None, _text("SOCKET", "Path of the node's control socket.")]
ConfigFile = Annotated[str | None, _text("FILE.toml", "Read settings from this file.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"meshnode {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def start(
    context: typer.Context,
    id: Annotated[str | None, _text("ID", "This node's name, unique in the mesh.", "--id")] = None,
    listen: Annotated[str | None, _text("HOST:PORT", "UDP address. [default: [::]:7436]")] = None,
    peer: Annotated[
        list[str] | None,
        _text("HOST:PORT[,cost=C]", "A neighbour, which must list this node too. Repeatable."),
    ] = None,
    interface: Annotated[
        list[str] | None,
        _text("NAME[,cost=C]", "Find neighbours on this interface, or in this subnet. Repeatable."),
    ] = None,
    announce: Annotated[
        list[str] | None, _text("PREFIX", "Have the mesh route this prefix here. Repeatable.")
    ] = None,
    install_routes: Annotated[
        bool | None, typer.Option("--install-routes", help="Put routes into the kernel.")
    ] = None,
    route_table: Annotated[str | None, _text("TABLE", "Kernel table. [default: main]")] = None,
    accept: Annotated[
        list[str] | None, _text("PREFIX", "Install only routes within this prefix. Repeatable.")
    ] = None,
    accept_default: Annotated[
        bool | None, typer.Option("--accept-default", help="Install default routes too.")
    ] = None,
    follow_kernel: Annotated[
        bool | None,
        typer.Option("--follow-kernel", help="Compute routed_load along another daemon's routes."),
    ] = None,
    babeld_socket: Annotated[
        str | None, _text("SOCKET", "Tune babeld's hellos through this control socket of its.")
    ] = None,
    babeld_config: Annotated[
        str | None, _text("FILE", "babeld's configuration. [default: /etc/babeld.conf]")
    ] = None,
    http: Annotated[
        str | None, _text("[HOST:]PORT", "Serve metrics and status. HOST is 127.0.0.1 if left out.")
    ] = None,
    key_file: Annotated[
        str | None, _text("FILE", "Authenticate every datagram. SIGHUP reads the file again.")
    ] = None,
    hello: Annotated[
        str | None, _text("SECONDS", "Time between hellos, before tuning. [default: 1]")
    ] = None,
    timers: Annotated[
        str | None,
        _text("repair|centrality|uniform", "Which nodes say hello more often. [default: repair]"),
    ] = None,
    control: Control = None,
    mode: Annotated[
        str | None, _text("full|local", "local: LBC and DANCE only, no routes. [default: full]")
    ] = None,
    score: Annotated[str | None, _text("volume|size", "DANCE score. [default: volume]")] = None,
    traffic: Annotated[
        str | None, _text("AMOUNT", "What this node sends to each other, for load. [default: 1]")
    ] = None,
    log_level: Annotated[str | None, _text("LEVEL", "debug, info, warning or error.")] = None,
    exit_on_eof: Annotated[
        bool | None, typer.Option("--exit-on-eof", help="Stop when standard input closes.")
    ] = None,
    loss: Annotated[
        str | None, _text("FRACTION", "For experiments: drop this share of what is sent.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Run a node until SIGTERM or Ctrl-C.

    Each flag can also be a key of the --config file or a MESHNODE_ variable, such as
    MESHNODE_LOG_LEVEL. Flags win over variables, and variables over the file.
    """
    from meshnode.runtime import process

    process.start({key: list(v) if type(v) is tuple else v for key, v in context.params.items()})


@app.command()
def status(
    control: Control = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Refresh until Ctrl-C. With --json, a line each time.")
    ] = False,
    interval: Annotated[
        str | None, _text("SECONDS", "Time between refreshes of --watch. [default: 1]")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Show a running node's neighbours, its routes and the whole network's ranking."""
    from meshnode.client import ask
    from meshnode.config import read_settings

    control = read_settings({"control": control}, config).get("control")
    if watch:
        from meshnode.watch import watch as keep_showing

        keep_showing(control, _seconds("1" if interval is None else interval), as_json)
        return
    if interval is not None:
        raise ConfigError("--interval needs --watch")
    answer = ask(control, {"command": "status"})
    if as_json:
        import json

        print(json.dumps(answer, indent=2))
    else:
        from meshnode.display import print_status

        print_status(answer)


def _seconds(interval: str) -> float:
    try:
        return values.number(0.05, 3600)(interval)
    except ValueError as error:
        raise ConfigError(f"--interval: {error}") from None


@app.command()
def keygen(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Must not exist yet.")],
) -> None:
    """Write a new key for --key-file, readable by its owner only."""
    from meshnode.keyfile import write_new_key

    write_new_key(file)
    print(f"Wrote a key to {file}. Copy it to every node and start each with --key-file.")
