"""The core as mypyc compiles it behaves as its source does. One build serves all these tests."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import msgpack
import pytest

from benchmarks.race.contenders import on_compiled_core
from cluster.errors import ClusterError
from deploy import build_compiled
from meshnode import __version__
from meshnode.client import ask
from tests.conftest import require
from tests.release.test_mixed_daemons import OLD, running
from tests.release.trees import NEW, ROOT, Tree

pytestmark = pytest.mark.timeout(900)  # the first one waits for the compiler

SUFFIX = sysconfig.get_config_var("EXT_SUFFIX")

PYTEST = """
import sys, pytest
from meshnode.protocol import node
assert not node.__file__.endswith(".py")
sys.exit(pytest.main(sys.argv[1:]))
"""

SUBCLASS = """
from random import Random
from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.topology import load_topology
from meshnode.protocol import Node, Settings, Timing

class Counting(Node):
    ticks = 0
    def tick(self, now):
        self.ticks += 1
        super().tick(now)

simulation = Simulation(load_topology("ring:4"))
simulation.make_node = lambda key: Counting(Settings(key, timing=Timing(hello=1)), 0, Random(key))
assert verify(simulation, 60).converged
assert all(node.ticks for node in simulation.nodes().values())
"""

LOADED = """
import sys, meshnode.runtime.daemon
print(*(name for name in sys.modules if name.startswith(("meshnode", "mypy", "librt"))))
"""


def build(*arguments, python=(), **variables):
    command = [sys.executable, *python, ROOT / "deploy/build_compiled.py", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def run_code(tree, folder, code, *arguments):
    (folder / "script.py").write_text(code)
    return tree.run(folder / "script.py", *arguments)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    why = build_compiled.missing_compiler()
    why = why or build_compiled.missing_packages("mypy", "setuptools", "hatchling")
    require(not why, why)
    folder = tmp_path_factory.mktemp("compiled")
    done = build("-O0", "--wheel", folder / "dist", "--tree", folder / "tree")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="module")
def compiled(built):
    return Tree(built / "tree")


def test_the_build_leaves_the_checkout_pure(compiled):
    assert len(list(compiled.path.rglob(f"*{SUFFIX}"))) == len(build_compiled.modules()) + 1
    assert not [*ROOT.glob("meshnode/**/*.so"), *ROOT.glob("meshnode/**/*.c")]
    assert NEW.run("meshnode", "--version") == f"meshnode {__version__}\n"


def test_the_wheel_names_its_platform_and_needs_only_msgpack(built, tmp_path):
    (wheel,) = (built / "dist").iterdir()
    assert "-cp{}{}-".format(*sys.version_info) in wheel.name and "-any" not in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    (tmp_path / "msgpack").symlink_to(Path(msgpack.__file__).parent)
    code = "import meshnode.runtime.restart, meshnode.__main__ as m; m.main()"
    command = [sys.executable, "-E", "-S", "-c", code, "--version"]
    shown = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert shown == f"meshnode {__version__} (compiled core)\n"


def test_the_daemon_loads_no_more_than_from_source(compiled, tmp_path):
    pure, native = (set(run_code(tree, tmp_path, LOADED).split()) for tree in (NEW, compiled))
    assert native - pure == {"meshnode._core__mypyc"}
    assert "meshnode.protocol.routes.following" not in native


def test_the_protocol_tests_pass(compiled, tmp_path):
    run_code(
        *(compiled, tmp_path, PYTEST, ROOT / "tests/protocol", "-q", "-pno:cacheprovider"),
        f"--basetemp={tmp_path / 'inner'}",
        # One patches a method, which compiled callers do not see, and the others edit the source.
        *("-k", "not test_random_scripts and not test_metric_table"),
    )


def test_it_finds_neighbours_on_interfaces_and_installs_routes(compiled, tmp_path, monkeypatch):
    require(os.geteuid() == 0, "needs root")
    monkeypatch.chdir(compiled.path)  # where the daemons, run with -m, look first
    tests = ROOT / "tests/node/test_interfaces.py"
    run_code(compiled, tmp_path, PYTEST, tests, "-pno:cacheprovider", f"--basetemp={tmp_path}/t")


def test_the_campaign_and_the_fuzzer_get_the_same_bytes_at_the_same_times(compiled):
    script = ROOT / "tests/compiled/traffic.py"
    pure, native = (json.loads(tree.run(script, 12, 150)) for tree in (NEW, compiled))
    assert (pure.pop("compiled"), native.pop("compiled")) == (False, True)
    assert [run["failure"] for run in native["campaign"]] == [None] * 12
    assert sum(run["datagrams"] for run in native["campaign"]) > 10_000
    assert native["fuzzed"]["datagrams"] > 1000
    assert native == pure


def test_a_program_can_derive_from_node(compiled, tmp_path):
    run_code(compiled, tmp_path, SUBCLASS)


def test_compiled_and_pure_daemons_make_one_exact_mesh(compiled, tmp_path):
    compiled.run("meshnode", "keygen", tmp_path / "key")
    with running(compiled, "--key-file", tmp_path / "key") as mesh:
        cores = {node: status["core"] for node, status in mesh.verify().items()}
        assert cores == {node: "compiled" if node in OLD else "python" for node in "0123"}
        assert ask(mesh.sockets[OLD[0]], {"command": "restart"}, timeout=60)["afresh"] is None
        mesh.kill("2")
        left = mesh.topology.copy()
        left.remove_node("2")
        mesh.verify(left)


def test_the_benchmarks_run_the_compiled_core(compiled, monkeypatch):
    NEW.run(ROOT / "benchmarks/scale.py", "ba-100", "--compiled", compiled.path)
    monkeypatch.setenv("COMPILED_TREE", str(compiled.path))
    (command,) = on_compiled_core([[sys.executable, "-P", "-m", "meshnode", "--version"]])
    assert "compiled" in subprocess.check_output(command, text=True)


def test_the_benchmarks_refuse_a_tree_of_other_source(compiled, tmp_path, monkeypatch):
    monkeypatch.setenv("COMPILED_TREE", str(tmp_path))
    with pytest.raises(ClusterError, match="no compiled core"):
        on_compiled_core([])
    shutil.copytree(compiled.path, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "meshnode/protocol/node.py").open("a") as file:
        file.write("PAUSE = 1.0\n")
    with pytest.raises(ClusterError, match="other source"):
        on_compiled_core([])


def test_what_is_missing_is_named(tmp_path):
    for done, advice in (
        (build("--tree", tmp_path, CC="no-such-compiler"), "no-such-compiler is missing"),
        (build("--tree", tmp_path, python=["-I", "-S"]), "needs mypy and setuptools"),
    ):
        assert done.returncode == 1
        assert advice in done.stderr and done.stderr.count("\n") == 1


def test_a_folder_with_other_files_is_left_alone(built, tmp_path):
    (tmp_path / "meshnode").mkdir()
    (tmp_path / "meshnode/mine.py").touch()
    assert "name a new folder" in build("--tree", tmp_path).stderr
    assert (tmp_path / "meshnode/mine.py").exists()
