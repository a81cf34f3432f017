"""What an option and a command are, and how a command line is read from their declarations.

The options of `start` are declared in config.py and the commands in commands.py. The reader is
our own because typer would add 16 MB to a daemon for life, and argparse refuses a value that
begins with a dash, such as the id `-a`.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

from meshnode import values
from meshnode.errors import ConfigError


class Option(NamedTuple):
    metavar: str
    """What stands for the value in the help. A switch takes no value and has none."""
    help: str
    parse: Callable[[Any], Any] = values.text
    most: int = 0
    """If it is repeatable, how often it may be given."""
    choices: tuple[str, ...] = ()
    default: str = ""
    """The default as a user would write it. That of a setting is filled in from its field."""

    @property
    def is_switch(self) -> bool:
        return not self.metavar

    @property
    def description(self) -> str:
        default = f" [default: {self.default}]" if self.default else ""
        return self.help + " Repeatable." * bool(self.most) + default


def switch(help: str) -> Option:
    return Option("", help, values.switch)


def choice(words: Collection[str], help: str, metavar: str = "") -> Option:
    return Option(metavar or "|".join(words), help, values.one_of(words), choices=tuple(words))


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def variable(key: str) -> str:
    return f"MESHNODE_{key.upper()}"


class Command(NamedTuple):
    run: Callable[[dict[str, Any]], None]
    """Takes what was given, by key and as written."""
    summary: str
    options: Mapping[str, Option]
    arguments: Mapping[str, Option] = {}
    """Those given by position. All are required."""
    details: str = ""


class UsageError(ConfigError):
    """The command line has the wrong shape."""


class HelpWanted(Exception):
    """`--help` stands where an option may."""


def read_arguments(command: Command, arguments: Iterable[str]) -> dict[str, Any]:
    """Return what was given, by key: True for a switch, a list if repeatable, and else text."""
    keys = {flag(key): key for key in command.options}
    given: dict[str, Any] = {}
    positional: list[str] = []
    rest = iter(arguments)
    for argument in rest:
        name, equals, attached = argument.partition("=")
        if argument in ("--help", "-h"):
            raise HelpWanted
        if argument == "--":
            positional += rest
        elif argument == "-" or not argument.startswith("-"):
            positional.append(argument)
        elif (key := keys.get(name)) is None:
            raise unknown("option", name, keys)
        elif (option := command.options[key]).is_switch:
            if equals:
                raise UsageError(f"{name} takes no value")
            given[key] = True
        elif (value := attached if equals else next(rest, None)) is None:
            raise UsageError(f"{name} needs a value: {option.metavar}")
        elif option.most:
            given.setdefault(key, []).append(value)
        else:
            given[key] = value
    if extra := positional[len(command.arguments) :]:
        raise UsageError(f"unexpected argument {extra[0]!r}")
    if missing := list(command.arguments.values())[len(positional) :]:
        raise UsageError(f"{missing[0].metavar} is missing")
    return given | dict(zip(command.arguments, positional, strict=True))


def unknown(kind: str, name: str, known: Iterable[str]) -> UsageError:
    from difflib import get_close_matches

    close = get_close_matches(name, list(known), n=1, cutoff=0.75)
    return UsageError(
        f"no such {kind}: {name!r}" + (f"; did you mean {close[0]}?" if close else "")
    )
