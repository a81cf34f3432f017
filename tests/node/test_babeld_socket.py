"""Which babeld may be tuned, and by which user."""

import asyncio
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import require
from tests.node.conftest import until
from tests.reference.helpers import network

DROP_IN = Path(__file__).resolve().parents[2] / "deploy/babeld-socket.conf"


@pytest.mark.parametrize(
    ("version", "force", "tuned"),
    [
        ("babeld-1.9.2", False, False),
        ("babeld-1.13.1-7-gabc", False, False),
        ("unknown", False, False),
        ("babeld-1.13.1", True, True),
        ("babeld-1.14", False, True),
    ],
)
async def test_an_old_babeld_is_told_nothing_unless_forced(mesh, folder, version, force, tuned):
    heard = []

    async def babeld(reader, writer):
        writer.write(f"BABEL 1.0\nversion {version}\nok\n".encode())
        async for line in reader:
            heard.append(line)
            writer.write(b"add interface eth0 up true\nok\n")
        writer.close()

    (folder / "conf").touch()
    async with await asyncio.start_unix_server(babeld, folder / "babeld"):
        net = await mesh(network("a b, b c, c d, d a, a leaf"), start=False, hello=0.05)
        files = {"babeld_socket": str(folder / "babeld"), "babeld_config": str(folder / "conf")}
        for name in net.wiring.nodes:
            await net.start(name, **(files | {"babeld_force": force} if name == "leaf" else {}))
        tuner = net.daemons["leaf"].babeld
        await until(lambda: tuner.trouble or tuner.rate != 1)
        if tuned:
            assert b"flush interface eth0\n" in heard
        else:
            assert not heard
            warnings = net.daemons["leaf"].status()["warnings"]
            assert any("--babeld-force" in text for text in warnings)
        await net.stop("leaf")


async def test_the_drop_in_opens_babeld_s_socket_to_the_unit_s_user(hosts, folder):
    require(shutil.which("babeld") and shutil.which("setpriv"), "needs babeld and setpriv")
    path = folder / "babeld.sock"
    (folder / "conf").write_text(f"local-path-readwrite {path}\ninterface lo\n")
    babeld = ["babeld", "-c", folder / "conf", "-I", "", "-S", folder / "state"]
    enter = ["ip", "netns", "exec", hosts.space("a")]
    hosts.nodes["babeld"] = subprocess.Popen([*enter, *babeld], umask=0o022)
    await until(path.exists)

    def connect():
        # The capability only lets it read this Python, wherever that is installed.
        user = "setpriv --reuid=65534 --regid=65534 --clear-groups"
        user += " --inh-caps=+dac_read_search --ambient-caps=+dac_read_search"
        code = f"import socket; socket.socket(socket.AF_UNIX).connect({str(path)!r})"
        command = [*user.split(), sys.executable, "-c", code]
        return subprocess.run(command, capture_output=True, text=True)

    assert "PermissionError" in connect().stderr
    line = DROP_IN.read_text().partition("ExecStartPost=-")[2]
    line = line.replace("/run/babeld.sock", str(path)).replace("chgrp meshnode", "chgrp 65534")
    subprocess.run(shlex.split(line), check=True)
    assert connect().returncode == 0
    assert not path.stat().st_mode & 0o007
