"""The README's commands, read from it and run as they are written."""

# ruff: noqa: F811 (the fixtures are imported)

import os
import pty
import re
import shlex
import shutil
import subprocess
import sys
import termios
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from tests.lab.helpers import cli  # noqa: F401
from tests.node.conftest import claims, folder, hosts  # noqa: F401

ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text()
MAKEFILE = (ROOT / "Makefile").read_text()
COMMANDS = [
    shlex.split(line, comments=True)
    for block in re.findall(r"^```sh\n(.*?)^```", README, re.M | re.S)
    for line in block.splitlines()
    if line
]


def arguments_of(program):
    return [words[1:] for words in COMMANDS if words[0] == program]


@pytest.fixture
def checkout(cli):
    shutil.copytree(ROOT / "topologies", "topologies")


def test_each_command_is_a_make_target_or_is_run_below():
    assert {words[0] for words in COMMANDS} == {"make", "meshcluster", "meshnode"}
    for [target] in arguments_of("make"):
        assert f"\n{target}:" in MAKEFILE


def test_the_demo_fits_one_screen(checkout):
    [recipe] = re.findall(r"^demo:.*\n\t@\$\(BIN\)/meshcluster (.*)\n\n", MAKEFILE, re.M)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (30, 80))
    command = [sys.executable, "-P", "-m", "cluster", *recipe.split()]
    env = os.environ | {"TERM": "xterm", "COLUMNS": "80", "PYTHONUTF8": "1"}
    output = b""
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=env) as demo:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):  # Linux's end of file
            while chunk := reader.read(4096):
                output += chunk
    raw = output.decode()
    text = re.sub(r"\x1b\[[0-9;?]*[A-Za-z]", "", raw)
    assert demo.returncode == 0, text
    lines = [line.rpartition("\r")[2] for line in text.split("\r\n")]  # the last is the prompt's
    assert len(lines) - raw.count("\x1b[1A") <= 30, text  # the progress bar moves back up
    assert max(map(len, lines)) <= 80, text
    for part in "Verified: 20 nodes", " 1  market", "Protect or bypass bridge", "Link orchard":
        assert part in text


def test_the_workstation_commands(cli, checkout):
    results = {words[0]: cli(*words) for words in arguments_of("meshcluster")}
    assert "market" in Path("mesh.html").read_text()
    assert "In which order should nodes be rebooted?" in results["run"].out
    assert "Verified: 8 nodes" in results["fail"].err
    assert cli.json("ls")["labs"] == []


def test_the_router_commands(hosts, folder):
    hosts.wire("church", "eth0", "mill", "eth0")
    hosts.start("mill", "--interface eth0")
    start, status = arguments_of("meshnode")
    assert start.pop() == "&"
    there = ["ip", "netns", "exec", hosts.space("church"), sys.executable, "-m", "meshnode"]
    env = os.environ | {"MESHNODE_CONTROL": str(folder / "church")}  # not this machine's own
    hosts.nodes["church"] = subprocess.Popen([*there, *start], env=env)
    with ExitStack() as stack:
        watch = stack.enter_context(
            subprocess.Popen([*there, *status], env=env, stdout=subprocess.PIPE, text=True)
        )
        stack.callback(watch.kill)
        assert any("Centres of regions: mill" in line for line in watch.stdout)


def test_the_layout_names_every_package_and_no_other_folder():
    named = re.findall(r"`([a-z/]+)/`", README.partition("## Layout")[2])
    packages = [
        p.parent for top in ("meshnode", "cluster") for p in ROOT.glob(f"{top}/*/__init__.py")
    ]
    assert {str(package.relative_to(ROOT)) for package in packages} <= set(named)
    for name in named:
        assert (ROOT / name).is_dir() or any(ROOT.glob(f"meshnode/*/{name}/")), name
