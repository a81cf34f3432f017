"""`meshcluster run` as a user meets it, with real node processes."""

import json
import os
import resource
import shutil
import signal
import sys
from pathlib import Path

import pytest

from meshnode import __version__
from tests.cluster.conftest import alive, wait_until


def socket_directory(node):
    flag = next(word for word in node.cmdline() if word.startswith("--control="))
    return Path(flag.removeprefix("--control=")).parent


def test_version(meshcluster):
    assert meshcluster("--version").finish().out == f"meshcluster {__version__}\n"


def test_table_ranks_the_middle_of_a_path_first(meshcluster):
    Path("path.edges").write_text("east middle\nmiddle west\n")
    run = meshcluster("run", "path.edges", "--logs", "kept/logs").finish()
    assert run.returncode == 0, run.err
    assert "Verified: 3 nodes" in run.err
    assert run.out.index("middle") < run.out.index("east")
    assert "\x1b" not in run.out + run.err
    logs = {path.name: path.read_text() for path in Path("kept/logs").iterdir()}
    assert sorted(name[4:] for name in logs) == ["east.log", "middle.log", "west.log"]
    assert all(logs.values())


@pytest.mark.alone
@pytest.mark.parametrize("name", ["bank-wiring.edges", "ninux-126.edges", "zoo-Interoute.graphml"])
def test_real_network_matches_exact_arithmetic(meshcluster, shared, name):
    run = meshcluster("run", shared / "topologies" / name, "--json").finish()
    assert run.returncode == 0, run.err
    document = json.loads(run.out)
    expected = json.loads((shared / "expected" / name).with_suffix(".json").read_text())["nodes"]
    assert document["converged"] is True
    assert document["mismatches"] == []
    assert document["links"] == sum(values["degree"] for values in expected.values()) / 2
    assert document["critical_nodes"] == sorted(
        node for node, values in expected.items() if values["role"] == "critical"
    )
    assert document["nodes"].keys() == expected.keys()
    for node, values in expected.items():
        for field, value in values.items():
            right = value if isinstance(value, str) else pytest.approx(value, rel=1e-9, abs=1e-9)
            assert document["nodes"][node][field] == right, (node, field)


def test_mode_and_score_reach_the_nodes(meshcluster):
    run = meshcluster("run", "ring:4", "--mode=local", "--score=size", "--json").finish()
    assert run.returncode == 0, run.err
    nodes = json.loads(run.out)["nodes"].values()
    assert [(node["load"], node["dance"]) for node in nodes] == [(None, 4)] * 4


def test_odd_ids_and_surroundings_do_not_matter(meshcluster, tmp_path):
    ids = ["../../up", "--help", "a b,cost=3", "[red]é" + "x" * 110]
    graph = {
        "type": "NetworkGraph",
        "nodes": [{"id": node} for node in ids],
        "links": [{"source": ids[0], "target": node, "cost": 1} for node in ids[1:]],
    }
    Path("odd.json").write_text(json.dumps(graph))
    Path("msgpack.py").write_text("raise SystemExit('not the real module')")
    deep = tmp_path / ("long" * 30)
    deep.mkdir()
    environment = os.environ | {"TMPDIR": str(deep), "MESHNODE_TRAFFIC": "5"}
    run = meshcluster("run", "odd.json", "--json", "--logs=logs", env=environment).finish()
    assert run.returncode == 0, run.err
    loads = {node: values["load"] for node, values in json.loads(run.out)["nodes"].items()}
    assert loads == dict(zip(ids, [3, 0, 0, 0], strict=True))
    assert len(list(Path("logs").iterdir())) == 4


def test_two_runs_at_once(meshcluster):
    for run in [meshcluster("run", "ring:4"), meshcluster("run", "ring:5")]:
        assert run.finish().returncode == 0, run.err


def test_a_dead_node_is_named_with_its_signal(meshcluster):
    run = meshcluster("run", "ring:3", "--json", "--timeout=1000")
    nodes = run.nodes(3)
    nodes["1"].kill()
    assert run.finish().returncode == 1
    assert "node 1: died: killed by SIGKILL" in run.err
    document = json.loads(run.out)
    assert document["converged"] is False
    assert [m["node"] for m in document["mismatches"] if "SIGKILL" in str(m)] == ["1"]
    assert not any(map(alive, nodes.values()))


def test_a_time_out_names_the_silent_node(meshcluster):
    run = meshcluster("run", "ring:3", "--json", "--timeout=2")
    nodes = run.nodes(3)
    nodes["1"].suspend()
    assert run.finish().returncode == 1
    assert "timed out after 2 s" in run.err
    assert "1" in {mismatch["node"] for mismatch in json.loads(run.out)["mismatches"]}
    assert not any(map(alive, nodes.values()))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_node_outlives_the_runner(meshcluster, number):
    run = meshcluster("run", "ring:3")
    nodes = run.nodes(3)
    directory = socket_directory(nodes["1"])
    if sys.platform == "linux":
        nodes["1"].suspend()  # it cannot leave by itself, and the run cannot end first
    wait_until(lambda: len(list(directory.glob("*.sock"))) >= 2)
    run.send_signal(number)
    run.finish()
    if number == signal.SIGKILL:
        wait_until(lambda: not any(map(alive, nodes.values())))
        shutil.rmtree(directory)
    else:
        assert run.returncode == 128 + number
        assert not any(map(alive, nodes.values()))
        assert not directory.exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.edges"], "missing.edges"),
        (["bad.edges"], "bad.edges"),
        (["ring:3", "--backend=cloud"], "no backend 'cloud'"),
        (["ring:3", "--image=mine"], "--image needs --backend docker"),
        (["ring:3", "--timeout=nan"], "greater than 0"),
        (["ring:3", "--hello=0.0001"], "not between"),
        (["ring:3", "--logs=bad.edges"], "cannot keep logs in bad.edges"),
    ],
)
def test_bad_input(meshcluster, arguments, message):
    Path("bad.edges").write_text("a b -1\n")
    run = meshcluster("run", *arguments, "--json").finish()
    assert (run.returncode, run.out) == (2, "")
    assert message in run.err


def test_too_few_open_files_is_said_before_anything_starts(meshcluster):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40))

    run = meshcluster("run", "ring:10", "--logs=logs", preexec_fn=limit).finish()
    assert run.returncode == 1
    assert "ulimit -n" in run.err
    assert not Path("logs").exists()
