"""The commands of `meshnode` as a typer app, for programs that embed or call them.

The `meshnode` program itself does not load this. Both are built from commands.py.
"""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from meshnode.commands import COMMANDS, CONFIG_FILE, PROGRAM_OPTIONS, SUMMARY
from meshnode.config import OPTIONS
from meshnode.core import version_line
from meshnode.options import Option, flag

app = typer.Typer(
    help=SUMMARY,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

PARAMETER_NAMES = {"json": "as_json"}
"""Where a function's parameter is not named after its flag."""


def _annotation(key: str, option: Option) -> Any:
    kind = bool if option.is_switch else list[str] if option.most else str
    details = typer.Option(
        flag(key), metavar=option.metavar or None, help=option.description, show_default=False
    )
    return Annotated[kind | None, details]


Control = _annotation("control", OPTIONS["control"])
ConfigFile = _annotation("config", CONFIG_FILE)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(version_line())
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help=PROGRAM_OPTIONS["version"].help),
    ] = False,
) -> None:
    pass


def _signature(name: str) -> Signature:
    command, kind = COMMANDS[name], Parameter.POSITIONAL_OR_KEYWORD
    parameters = [Parameter("context", kind, annotation=typer.Context)] if name == "start" else []
    for key, argument in command.arguments.items():
        details = typer.Argument(metavar=argument.metavar, help=argument.help)
        parameters.append(Parameter(key, kind, annotation=Annotated[str, details]))
    keys = list(command.options)
    if name == "start":  # callers may give `config` by position, so newer settings follow it
        keys.remove("config")
        keys.insert(keys.index("loss") + 1, "config")
    for key in keys:
        option = command.options[key]
        # A setting that no flag gives is None, which leaves it to the variable and the file.
        default = False if option.is_switch and key not in OPTIONS else None
        named, annotation = PARAMETER_NAMES.get(key, key), _annotation(key, option)
        parameters.append(Parameter(named, kind, default=default, annotation=annotation))
    return Signature(parameters)


def _register(name: str) -> Callable[..., None]:
    command, signature = COMMANDS[name], _signature(name)
    keys = {parameter: key for key, parameter in PARAMETER_NAMES.items()}

    def function(*arguments: Any, **named: Any) -> None:
        given = signature.bind(*arguments, **named).arguments
        if context := given.pop("context", None):
            given |= context.params
        command.run({keys.get(k, k): list(v) if type(v) is tuple else v for k, v in given.items()})

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"{command.summary}\n\n{command.details}".strip()
    function.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
    function.__signature__ = signature  # type: ignore[attr-defined]
    return app.command(short_help=command.summary)(function)


_functions = {name: _register(name) for name in COMMANDS}
start, status, keygen = _functions["start"], _functions["status"], _functions["keygen"]
