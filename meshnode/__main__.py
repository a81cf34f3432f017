"""The entry point of `meshnode`. It needs neither typer nor rich, which a router may lack."""

import gc
import os
import sys

from meshnode.errors import NodeError


def start_flags(arguments: list[str]) -> dict[str, object] | None:
    """Return the flags of a well-formed `start` command, or None."""
    from meshnode.commands import COMMANDS
    from meshnode.options import HelpWanted, UsageError, read_arguments

    try:
        if arguments[:1] == ["start"]:
            return read_arguments(COMMANDS["start"], arguments[1:])
    except (HelpWanted, UsageError):
        pass
    return None


def _run(arguments: list[str]) -> None:
    from meshnode.commands import COMMANDS
    from meshnode.options import HelpWanted, UsageError, read_arguments

    if not arguments or arguments[0] not in COMMANDS:
        _run_without_command(arguments)
        return
    name, *rest = arguments
    try:
        given = read_arguments(COMMANDS[name], rest)
    except HelpWanted:
        from meshnode.usage import command_help

        print(command_help(name))
        return
    except UsageError as error:
        raise UsageError(f"{error} (see `meshnode {name} --help`)") from None
    if name == "start":
        from meshnode.runtime.without_tls import load_event_loops

        load_event_loops()
    else:
        gc.enable()
    COMMANDS[name].run(given)


def _run_without_command(arguments: list[str]) -> None:
    from meshnode import completion, usage
    from meshnode.commands import COMMANDS, PROGRAM_OPTIONS
    from meshnode.options import UsageError, flag, unknown

    if not arguments:
        print(usage.program_help(), file=sys.stderr)
        sys.exit(UsageError.exit_status)
    first, *rest = arguments
    name, _, attached = first.partition("=")
    shell = attached or next(iter(rest), None)
    if name in ("--help", "-h"):
        print(usage.program_help())
    elif name == "--version":
        from meshnode.core import version_line

        print(version_line())
    elif name == "--show-completion":
        completion.show(shell)
    elif name == "--install-completion":
        completion.install(shell)
    elif name == "--complete":
        for word in completion.candidates(rest):
            print(word)
    else:
        error = unknown("command", first, [*COMMANDS, *map(flag, PROGRAM_OPTIONS)])
        raise UsageError(f"{error} (see `meshnode --help`)")


def main() -> None:
    gc.disable()  # importing makes no garbage; the daemon turns it on again
    try:
        _run(sys.argv[1:])
        if sys.stdout:
            sys.stdout.flush()
    except NodeError as error:
        print(f"meshnode: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as after `| head`; Python would fail again when it flushes at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)


if __name__ == "__main__":
    main()
