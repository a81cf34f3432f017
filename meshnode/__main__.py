"""The entry point of `meshnode`.

cli.py defines the command line. Typer and what it loads would add 16 MB to a daemon for life and
double its start, so a plain `meshnode start` is read here, and typer gets everything else.
"""

import gc
import sys

from meshnode.errors import NodeError


def start_flags(arguments: list[str]) -> dict[str, object] | None:
    """Return the flags of a well-formed `start` command, or None."""
    if arguments[:1] != ["start"]:
        return None
    from meshnode.config import PARSERS, REPEATABLE, SWITCHES

    keys = {"--" + key.replace("_", "-"): key for key in (*PARSERS, "config")}
    flags: dict[str, object] = {}
    lists: dict[str, list[str]] = {}
    rest = iter(arguments[1:])
    for argument in rest:
        name, equals, attached = argument.partition("=")
        key = keys.get(name)
        if key is None or (key in SWITCHES and equals):
            return None
        if key in SWITCHES:
            flags[key] = True
        elif (value := attached if equals else next(rest, None)) is None:
            return None
        elif key in REPEATABLE:
            lists.setdefault(key, []).append(value)
        else:
            flags[key] = value
    return {**flags, **lists}


def main() -> None:
    gc.disable()  # importing makes no garbage; the daemon turns it on again
    try:
        if (flags := start_flags(sys.argv[1:])) is not None:
            from meshnode.runtime.process import start

            start(flags)
        else:
            from meshnode.cli import app

            gc.enable()
            app(prog_name="meshnode")
    except NodeError as error:
        print(f"meshnode: {error}", file=sys.stderr)
        sys.exit(error.exit_status)


if __name__ == "__main__":
    main()
