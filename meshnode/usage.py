"""The text of `--help`. Long lines are wrapped, never cut."""

import shutil
from collections.abc import Mapping
from textwrap import fill, wrap

from meshnode.commands import COMMANDS, PROGRAM_OPTIONS, SUMMARY
from meshnode.options import Option, flag, switch

WIDEST_TERM = 28
"""A longer flag gets a line of its own, so that it does not squeeze every description."""


def program_help() -> str:
    return _page(
        "COMMAND [OPTIONS]",
        SUMMARY,
        _section("Commands", {name: command.summary for name, command in COMMANDS.items()}),
        _options(PROGRAM_OPTIONS),
    )


def command_help(name: str) -> str:
    command = COMMANDS[name]
    arguments = {argument.metavar: argument.help for argument in command.arguments.values()}
    return _page(
        " ".join([name, "[OPTIONS]", *arguments]),
        command.summary,
        fill(command.details, _width()),
        _section("Arguments", arguments) if arguments else "",
        _options(command.options),
    )


def _page(usage: str, summary: str, *parts: str) -> str:
    return "\n\n".join(filter(None, [f"Usage: meshnode {usage}", fill(summary, _width()), *parts]))


def _options(options: Mapping[str, Option]) -> str:
    listed = {**options, "help": switch("Show this message and exit.")}
    rows = {f"{flag(key)} {o.metavar}".strip(): o.description for key, o in listed.items()}
    return _section("Options", rows)


def _section(title: str, rows: Mapping[str, str]) -> str:
    column = min(max(map(len, rows)), WIDEST_TERM)
    lines = [f"{title}:"]
    for term, text in rows.items():
        if len(term) > column:
            lines.append(f"  {term}")
            term = ""
        for line in wrap(text, _width() - column - 4, break_on_hyphens=False):
            lines.append(f"  {term:{column}}  {line}")
            term = ""
    return "\n".join(lines)


def _width() -> int:
    return min(max(shutil.get_terminal_size().columns, 60), 100)
