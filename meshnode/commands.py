"""The commands of `meshnode`. Each imports what it needs when it runs."""

from typing import Any

from meshnode import values
from meshnode.config import OPTIONS, read_settings
from meshnode.errors import ConfigError, NodeError
from meshnode.options import Command, Option, switch

SUMMARY = "A mesh router that computes routes and centrality from its neighbours alone."

CONFIG_FILE = Option("FILE.toml", "Read settings from this file.")
INTERVAL = Option(
    "SECONDS", "Time between refreshes of --watch.", values.number(0.05, 3600), default="1"
)

WHICH_NODE = {
    "control": OPTIONS["control"],
    "config": Option("FILE.toml", "Find the control socket in this file."),
}

PROGRAM_OPTIONS = {
    "version": switch("Show the version and exit."),
    "install_completion": Option("[SHELL]", "Have Tab complete commands and flags in new shells."),
    "show_completion": Option("[SHELL]", "Print the script that does so, for bash, zsh or fish."),
}
"""What may stand in place of a command."""


def _start(given: dict[str, Any]) -> None:
    from meshnode.runtime import process

    process.start(given)


def _control(given: dict[str, Any]) -> str | None:
    return read_settings({"control": given.get("control")}, given.get("config")).get("control")


def _status(given: dict[str, Any]) -> None:
    import json

    from meshnode.client import ask
    from meshnode.watch import show, watch

    control, as_json, interval = _control(given), bool(given.get("json")), given.get("interval")
    if given.get("watch"):
        watch(control, _seconds(INTERVAL.default if interval is None else interval), as_json)
    elif interval is not None:
        raise ConfigError("--interval needs --watch")
    elif as_json:
        print(json.dumps(ask(control, {"command": "status"}), indent=2))
    else:
        show(ask(control, {"command": "status"}))


def _seconds(interval: str) -> float:
    try:
        return float(INTERVAL.parse(interval))
    except ValueError as error:
        raise ConfigError(f"--interval: {error}") from None


def _order(given: dict[str, Any], command: str, instead: str) -> dict[str, Any]:
    from meshnode.client import TRIAL_SECONDS, ask

    try:
        return ask(_control(given), {"command": command}, 2 * TRIAL_SECONDS)
    except NodeError as error:
        if str(error).startswith('bad request: "command" must be'):
            cause = f"the running node is of an earlier release, which cannot {command}"
            raise NodeError(f"{cause}; {instead}") from None
        raise


def _reload(given: dict[str, Any]) -> None:
    answer = _order(given, "reload", "stop it and start it again")
    source = answer["file"] or "the keys alone, since the node has no --config file"
    print(f"Reloaded {source}. Changed: {', '.join(answer['changed']) or 'nothing'}.")
    if answer["needs_restart"]:
        print(f"Not applied until `meshnode restart`: {', '.join(answer['needs_restart'])}.")


def _restart(given: dict[str, Any]) -> None:
    answer = _order(given, "restart", "stop it and start it again, this once")
    how = (
        f"Its links start afresh: {answer['afresh']}" if answer["afresh"] else "Its links carry on"
    )
    print(f"Node {answer['id']} now runs the installed meshnode {answer['version']}. {how}.")


def _keygen(given: dict[str, Any]) -> None:
    from meshnode.keyfile import write_new_key

    write_new_key(given["file"])
    print(f"Wrote a key to {given['file']}. Copy it to every node and start each with --key-file.")


COMMANDS = {
    "start": Command(
        _start,
        "Run a node until SIGTERM or Ctrl-C.",
        {**OPTIONS, "config": CONFIG_FILE},
        details="Each flag can also be a key of the --config file or a MESHNODE_ variable, such as "
        "MESHNODE_LOG_LEVEL. Flags win over variables, and variables over the file.",
    ),
    "status": Command(
        _status,
        "Show what is wrong, the whole network's ranking, and a node's neighbours and routes.",
        {
            "control": OPTIONS["control"],
            "json": switch("Print one JSON document."),
            "watch": switch("Refresh until Ctrl-C. With --json, a line each time."),
            "interval": INTERVAL,
            "config": CONFIG_FILE,
        },
    ),
    "reload": Command(
        _reload,
        "Have a running node apply its config and key files again.",
        WHICH_NODE,
        details="Links that the change does not touch stay up. A bad file changes nothing.",
    ),
    "restart": Command(
        _restart,
        "Have a running node become the installed code, as after an upgrade.",
        WHICH_NODE,
        details="It keeps its process id, links and kernel routes. If the installed code does "
        "not start or refuses the settings, nothing changes.",
    ),
    "keygen": Command(
        _keygen,
        "Write a new key for --key-file, readable by its owner only.",
        {},
        arguments={"file": Option("FILE", "Must not exist yet.")},
    ),
}
