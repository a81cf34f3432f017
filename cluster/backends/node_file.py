"""The config file of a lab's node, which holds the settings that an edit of the lab changes.

A flag wins over the file for as long as the node runs, so these settings must not be flags.
"""

import json
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from cluster.model.settings import Settings

LISTS = ("--peer", "--interface", "--announce")
SWITCH = "--accept-default"


def clashing_flag(settings: Settings) -> str | None:
    """Return a flag of the user's that would override the file, if there is one."""
    names = (flag.partition("=")[0] for flag in settings.extra)
    return next((name for name in names if name in (*LISTS, "--config")), None)


def move_to_file(flags: Iterable[str], path: Path) -> list[str]:
    """Write those of the flags that an edit can change to `path`, and return the others."""
    table: dict[str, list[str]] = {name: [] for name in LISTS}
    lines, others = [], []
    for flag in flags:
        name, _, value = flag.partition("=")
        if name in table:
            table[name].append(value)
        elif flag == SWITCH:
            lines.append(f"{flag[2:]} = true\n")
        else:
            others.append(flag)
    lines += [f"{name[2:]} = {json.dumps(values)}\n" for name, values in table.items() if values]
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with open(descriptor, "w") as file:
        os.fchmod(descriptor, 0o644)  # a container's node is another user; the directory is private
        file.writelines(lines)
    os.replace(draft, path)
    return others
