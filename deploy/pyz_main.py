"""The entry point of meshnode.pyz."""

import os
import sys


def run_from_a_copy() -> None:
    """An upgrade replaces the file under a running node, which may still have modules to load."""
    try:
        copy = os.memfd_create("meshnode.pyz")
        with open(sys.path[0], "rb") as archive, open(copy, "wb", closefd=False) as file:
            file.write(archive.read())
    except (AttributeError, OSError):  # not Linux
        return
    if os.access(f"/proc/self/fd/{copy}", os.R_OK):
        sys.path[0] = f"/proc/self/fd/{copy}"


if sys.version_info < (3, 11):  # noqa: UP036
    sys.exit(f"meshnode: needs Python 3.11 or newer, and this is {sys.version.split()[0]}")
if sys.argv[1:2] == ["start"]:
    run_from_a_copy()
try:
    from meshnode.__main__ import main

    main()
except ModuleNotFoundError as error:
    if error.name != "msgpack":
        raise
    sys.exit("meshnode: needs the Python package msgpack; on Debian: apt install python3-msgpack")
