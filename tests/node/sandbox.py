"""The sandbox of deploy/meshnode.service with router.conf, for a machine that systemd does not run.

`sandboxed` gives a command an unprivileged user with CAP_NET_ADMIN, a read-only root and the
unit's own system call filter. Run as a script, this file loads that filter and executes the rest.
"""

import ctypes
import errno
import os
import subprocess
import sys
from pathlib import Path

NOBODY = 65534
PYTHON = "/usr/bin/python3"
"""The Python that runs the tests may be in a home folder, which that user cannot enter."""
ALLOW, ERRNO = 0x7FFF0000, 0x00050000


def has_python():
    check = [PYTHON, "-c", "import tomllib"]
    return os.path.exists(PYTHON) and subprocess.run(check).returncode == 0


def allowed_calls(unit):
    listing = subprocess.check_output(
        ["systemd-analyze", "syscall-filter"], text=True, stderr=subprocess.DEVNULL
    )
    groups = {}
    for line in listing.splitlines():
        if line.startswith("@"):
            members = groups[line.strip()] = []
        elif line.startswith("#"):  # the calls of no group follow
            members = []
        elif line.strip() and not line.strip().startswith("#"):
            members.append(line.strip())

    def expand(names):
        return {call for n in names for call in (expand(groups[n]) if n in groups else [n])}

    allowed = set()
    for line in unit.read_text().splitlines():
        if line.startswith("SystemCallFilter=~"):
            allowed -= expand(line.partition("~")[2].split())
        elif line.startswith("SystemCallFilter="):
            allowed |= expand(line.partition("=")[2].split())
    return allowed


def sandboxed(command, unit, writable):
    script = writable / "sandbox.py"
    script.write_text(Path(__file__).read_text())
    os.chown(writable, NOBODY, NOBODY)
    read_only = 'mount --bind "$0" "$0" && mount -o remount,bind,ro / && exec "$@"'
    return [
        *("unshare", "--mount", "sh", "-c", read_only, writable),
        *("setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups", "--no-new-privs"),
        *(f"--{kind}=-all,+net_admin" for kind in ("bounding-set", "inh-caps", "ambient-caps")),
        *(PYTHON, "-I", script, ",".join(allowed_calls(unit)), *command),
    ]


if __name__ == "__main__":
    seccomp = ctypes.CDLL("libseccomp.so.2")
    seccomp.seccomp_init.restype = ctypes.c_void_p
    rules = ctypes.c_void_p(seccomp.seccomp_init(ERRNO | errno.EPERM))
    for name in sys.argv[1].split(","):
        if (number := seccomp.seccomp_syscall_resolve_name(name.encode())) >= 0:
            assert seccomp.seccomp_rule_add(rules, ctypes.c_uint32(ALLOW), number, 0) == 0
    assert seccomp.seccomp_load(rules) == 0
    os.execv(sys.argv[2], sys.argv[2:])
