"""`meshnode` as a process."""

import asyncio
import json
import os
import shlex
import signal
import socket
import stat
import subprocess
import sys

import pytest

from meshnode.__main__ import start_flags
from meshnode.cli import app
from meshnode.commands import COMMANDS
from meshnode.config import PARSERS, SWITCHES
from meshnode.options import flag
from tests.node.conftest import until
from tests.reference.helpers import network

MESHNODE = [sys.executable, "-m", "meshnode"]


def meshnode(*arguments):
    return subprocess.run([*MESHNODE, *arguments], capture_output=True, text=True, timeout=60)


@pytest.fixture
def spawn():
    children = []

    def start(config):
        arguments = [f"--id={config.id}", f"--listen={config.listen}", f"--hello={config.hello}"]
        arguments += [f"--control={config.control}", *(f"--peer={p.address}" for p in config.peer)]
        command = [*MESHNODE, "start", *arguments]
        children.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return children[-1]

    yield start
    for child in children:
        child.kill()
        child.communicate()


async def test_kill_restart_status_and_sigterm(mesh, spawn, caplog):
    caplog.set_level("INFO")
    net = await mesh(network("a [red]b, [red]b c"), start=False)
    await net.start("a")
    await net.start("c")
    config = net.config("[red]b")

    def a_sees_b(boot_other_than=None):
        b = net.node("a").neighbours.get("[red]b")
        load = net.daemons["a"].status()["network"].get("[red]b", {}).get("load")
        entry = net.node("a").directory.entries.get("[red]b")
        return load == 1 and b and b.link.boot == entry[2] != boot_other_than and b.link.boot

    first = spawn(config)
    boot = await until(a_sees_b)
    first.kill()
    first.wait()
    second = spawn(config)  # finds the socket that the first left behind
    await until(lambda: a_sees_b(boot))
    assert stat.S_IMODE(os.stat(config.control).st_mode) == 0o600

    shown = await asyncio.to_thread(meshnode, "status", "--control", config.control, "--json")
    assert json.loads(shown.stdout)["id"] == "[red]b"
    shown = await asyncio.to_thread(meshnode, "status", "--control", net.config("a").control)
    ranking = shown.stdout.partition("Ranking")[2].splitlines()
    assert ranking[2].split()[:4] == ["1", "[red]b", "2", "1.00"]

    second.send_signal(signal.SIGTERM)
    await until(lambda: second.poll() is not None and "it said goodbye" in caplog.text)
    assert second.returncode == 0
    assert not os.path.exists(config.control)
    assert "link to 'a'" in second.stderr.read()


async def test_failures_to_start_are_one_line(mesh, folder):
    net = await mesh(network("a b"), start=False)
    await net.start("a")
    (folder / "notes").write_text("mine")
    a, b = net.config("a"), net.config("b")
    for listen, control, cause in [
        (a.listen, b.control, f"cannot listen on {a.listen}: Address already in use"),
        (b.listen, a.control, "another node is using it"),
        (b.listen, folder / "notes", "a file that is not a socket is in the way"),
        (b.listen, folder / "no" / "such", "No such file or directory"),
    ]:
        done = meshnode("start", "--id=b", f"--listen={listen}", f"--control={control}")
        assert (done.returncode, done.stderr.count("\n")) == (1, 1)
        assert cause in done.stderr
    assert (folder / "notes").read_text() == "mine"
    assert os.path.exists(a.control)


def test_bad_settings_and_a_missing_node(folder):
    done = meshnode("start", "--id=a", "--peer=127.0.0.1:1,cost=0")
    assert (done.returncode, done.stderr) == (
        2,
        "meshnode: --peer: cost '0' must be greater than 0\n",
    )
    done = meshnode("status", f"--control={folder}/none")
    assert done.returncode == 1
    assert "no node is running" in done.stderr


async def test_bad_control_requests_get_errors(mesh):
    net = await mesh(network("a b"))
    reader, writer = await asyncio.open_unix_connection(net.config("a").control)
    for line in (
        b"\xff",
        b"[]",
        b"[" * 50000,
        b'{"command": []}',
        b'{"command": "cost"}',
        b'{"command": "cost", "peer": "127.0.0.1:1", "cost": 1}',
    ):
        writer.write(line + b"\n")
        assert "error" in json.loads(await reader.readline())
    writer.close()
    with socket.socket(socket.AF_UNIX) as impatient:
        impatient.connect(net.config("a").control)
        impatient.sendall(b'{"command": "status"}\n')
    await net.verify()


def test_the_daemon_imports_nothing_heavy():
    modules = "meshnode.__main__, meshnode.commands, meshnode.runtime.process"
    modules += ", meshnode.runtime.kernel.interfaces"
    code = f"import sys, {modules}, meshnode.runtime.kernel.installer; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    packages = {name.partition(".")[0] for name in loaded.split()}
    assert "msgpack" in packages
    assert not packages & {"cluster", "networkx", "numpy", "rich", "pyroute2", "typer"}
    assert not packages & {"dataclasses", "json"}  # a tenth of the start, on a slow router too


def test_start_reads_its_flags_as_typer_does(monkeypatch):
    arguments = ["start", "--config", "x.toml"]
    for key in PARSERS:
        flag = "--" + key.replace("_", "-")
        arguments += [flag] if key in SWITCHES else [flag, "-a=1", f"{flag}=b"]
    seen = []
    monkeypatch.setattr("meshnode.runtime.process.start", seen.append)
    app(arguments, standalone_mode=False)
    assert seen == [start_flags(arguments)]
    for wrong in ("--help", "--id", "--colour=red", "--exit-on-eof=1", "stray"):
        assert start_flags(["start", wrong]) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("strat", "no such command: 'strat'; did you mean start?"),
        ("start --helo 1", "no such option: '--helo'; did you mean --hello?"),
        ("start --id", "--id needs a value: ID"),
        ("status --json=1", "--json takes no value"),
        ("status now", "unexpected argument 'now'"),
        ("keygen", "FILE is missing"),
        ("--show-completion csh", "no completion for the shell 'csh'"),
    ],
)
def test_a_wrong_command_line_is_one_line(arguments, message):
    done = meshnode(*arguments.split())
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr


def test_help_shows_whole_summaries_and_every_flag(monkeypatch):
    monkeypatch.setenv("COLUMNS", "70")
    overview = " ".join(meshnode("--help").stdout.split())
    for name, command in COMMANDS.items():
        assert f"{name} {command.summary}" in overview
        page = meshnode(name, "--help").stdout
        assert max(map(len, page.splitlines())) <= 70
        for key, option in command.options.items():
            row = f"{flag(key)} {option.metavar} {option.description}"
            assert " ".join(row.split()) in " ".join(page.split())


async def test_commands_run_without_typer_and_rich(mesh, folder):
    def bare(*arguments):
        code = "import sys; sys.modules.update(typer=None, click=None, rich=None)\n"
        code += "from meshnode.__main__ import main; main()"
        command = [sys.executable, "-c", code, *arguments]
        return subprocess.run(command, input="", capture_output=True, text=True, timeout=60)

    net = await mesh(network("a b"), start=False)
    await net.start("a")
    a, b = net.config("a"), net.config("b")
    shown = await asyncio.to_thread(bare, "status", "--control", a.control)
    assert "Node a: " in shown.stdout
    assert "Commands:" in bare("--help").stdout
    assert bare("keygen", "--", str(folder / "key")).returncode == 0
    flags = [f"--listen={b.listen}", f"--control={b.control}", f"--key-file={folder}/key"]
    done = bare("start", "--id=b", "--exit-on-eof", *flags)
    assert done.returncode == 0
    assert "standard input closed" in done.stderr


def test_bash_completes_after_the_install(tmp_path):
    home = tmp_path / "my home"
    home.mkdir()
    (home / ".bashrc").write_text("mine=kept")
    environment = {**os.environ, "HOME": str(home), "SHELL": "/bin/bash", "XDG_DATA_HOME": ""}
    for _ in range(2):
        subprocess.run([*MESHNODE, "--install-completion"], env=environment, check=True)
    assert (home / ".bashrc").read_text().count("source ") == 1
    expected = {
        "st": "start status",
        "start --acc": "--accept --accept-default",
        "start --mode ''": "full local",
        "start --mode = l": "local",
        "status --json --w": "--watch",
        "start --config ''": "",
        "keygen ''": "",
    }
    script = f"""
        meshnode() {{ {shlex.join(MESHNODE)} "$@"; }}
        press_tab() {{
            COMP_WORDS=(meshnode "$@") COMP_CWORD=$#
            $(complete -p meshnode | sed 's/.*-F //') && echo "${{COMPREPLY[*]}}"
        }}
        source ~/.bashrc; echo $mine
    """ + "".join(f"press_tab {words}\n" for words in expected)
    done = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["kept", *expected.values()]
