"""`meshcluster --help`, and completion in a real bash."""

import inspect
import os
import shlex
import shutil
import subprocess
import sys

from typer.testing import CliRunner

from cluster.cli import app
from tests.conftest import require


def test_every_summary_is_whole():
    text = " ".join(CliRunner().invoke(app, ["--help"], terminal_width=78).output.split())
    assert len(app.registered_commands) >= 20
    for command in app.registered_commands:
        summary = inspect.getdoc(command.callback).partition("\n\n")[0]
        assert " ".join(summary.split()) in text


def test_bash_completes_commands_flags_and_values(tmp_path):
    require(shutil.which("bash"), "needs bash")
    program = tmp_path / "meshcluster"
    program.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m cluster "$@"\n')
    program.chmod(0o755)
    (tmp_path / "state/village").mkdir(parents=True)
    wanted = {
        "ana": "analyze",
        "run ring:3 --backend n": "netns",
        "analyze ring:3 --al": "--all",
        "analyze ring:3 --sort lb": "lbc",
        "fail --lab v": "village",
        "run topolo": "",  # no answer, so that bash offers files
    }
    script = 'eval "$(meshcluster --show-completion)"\n'
    script += "read -r _ _ fallback _ complete _ < <(complete -p meshcluster); echo $fallback\n"
    for typed in wanted:
        script += f"COMP_WORDS=(meshcluster {typed}); COMP_CWORD={len(typed.split())}\n"
        script += '$complete meshcluster; echo "${COMPREPLY[*]}"\n'
    env = os.environ | {
        "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        "MESHCLUSTER_STATE": str(tmp_path / "state"),
    }
    result = subprocess.run(["bash", "-c", script], env=env, capture_output=True, text=True)
    assert (result.stdout.splitlines(), result.stderr) == (["default", *wanted.values()], "")
