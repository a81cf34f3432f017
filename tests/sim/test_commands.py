import signal
from pathlib import Path

import pytest

from cluster.backends.sim import SimBackend
from cluster.model.settings import Settings
from cluster.sim.invariants import LoopWatch
from cluster.topology import load_topology
from meshnode.protocol import Node
from tests.lab.helpers import cli  # noqa: F401

# ruff: noqa: F811

ROOT = Path(__file__).parents[2]
SIM = ("run", "--backend=sim")


def test_one_seed_gives_one_document(cli):
    run = (*SIM, "kite.edges", "--json", "--loss=0.3", "--duplicate=0.2", "--reorder=0.2", "--auth")
    first, again, other = (cli(*run, "--seed", seed) for seed in (1, 1, 2))
    assert first.out == again.out != other.out
    assert '"simulated": true' in first.out
    assert "simulated s" in first.err and "real time" in first.err and " MB" in first.err


def test_settings_reach_the_nodes(cli):
    plain = cli.json(*SIM, "kite.edges")
    busy = cli.json(*SIM, "kite.edges", "--node-flag=--traffic=2", "--delay=0.5", "--logs=logs")
    assert busy["nodes"]["c"]["load"] == 2 * plain["nodes"]["c"]["load"] > 0
    assert busy["seconds"] > plain["seconds"] + 1
    assert " INFO " in Path("logs/000-a.log").read_text()
    assert cli.json(*SIM, "kite.edges", "--mode=local")["nodes"]["c"]["load"] is None


def test_auth_gives_every_node_a_key():
    simulation = SimBackend(load_topology("ring:3"), Settings(auth=True)).simulation
    simulation.run(1)
    assert [len(node.keys) for node in simulation.nodes().values()] == [1, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--delay=0.002"], "--delay needs --backend sim"),
        (["up", "--backend=sim"], "cannot stay up"),
        ([*SIM, "--reorder=nan"], "from 0 to 1"),
        ([*SIM, "--node-flag=--bogus"], "does not take '--bogus'"),
        ([*SIM, "--node-flag=--traffic=-1"], "--traffic"),
        ([*SIM, "--node-flag=--install-routes"], "no meaning in the simulator"),
        ([*SIM, "--auth", "--node-flag=--key-file=k"], "a key of its own"),
        ([*SIM, "--scenario=absent"], "absent: no such scenario file"),
    ],
)
def test_bad_input(cli, arguments, message):
    assert message in cli(*arguments, "kite.edges", status=2).err


def test_a_time_out_is_in_simulated_seconds(cli):
    assert "after 0.1 simulated s" in cli(*SIM, "kite.edges", "--timeout=0.1", status=1).err


def test_ctrl_c_ends_a_long_simulation(cli):
    Path("long").write_text("scenario 1\nwait 600000\n")
    with cli.start(*SIM, "kite.edges", "--scenario=long") as process:
        try:
            assert any("wait 600000" in line for line in process.stderr)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
            assert process.stderr.read().startswith("meshcluster: interrupted by SIGINT")
        finally:
            process.kill()


@pytest.mark.parametrize("path", sorted(ROOT.glob("scenarios/*")), ids=lambda path: path.stem)
def test_shipped_scenarios(cli, path):
    points = cli.json(*SIM, ROOT / "topologies/village.edges", "--scenario", path)["scenario"]
    assert len(points) == path.read_text().count("\nverify")
    assert all(point["converged"] and point["since_change"] > 0 for point in points)


def test_the_end_is_verified_against_what_is_left(cli):
    Path("s").write_text("scenario 1\nfail c tail\nwait 20\nverify\nfail hub\nwait 0.5\n")
    document = cli.json(*SIM, "kite.edges", "--scenario=s")
    late, end = document["scenario"]
    assert (late["line"], late["converged"]) == (4, True)
    assert 0.25 < late["since_change"] < 2  # not the 20 s that passed before anyone looked
    assert end["line"] is None and 0.5 < end["since_change"] < 10
    assert (sorted(document["nodes"]), document["links"]) == (["a", "b", "c", "tail"], 2)


def test_a_loop_fails_a_scenario(cli, monkeypatch):
    monkeypatch.setattr(LoopWatch, "_loop", lambda self, router, key, path, clear: path * 2)
    Path("s").write_text("scenario 1\nfail hub\n")
    assert " loops: " in cli(*SIM, "kite.edges", "--scenario=s", status=1).err


def test_campaign(cli):
    assert "2 seeds, 5 to 6" in cli("campaign", "--seeds=2", "--first=5", "--jobs=2").out
    story = cli("campaign", "--replay=5").out
    assert "\nlink n" in story and story.endswith("Seed 5 passed.\n")


def test_a_failed_seed_names_its_replay(cli, monkeypatch):
    monkeypatch.setattr(Node, "tick", lambda self, now: 1 / 0)
    result = cli("campaign", "--seeds=1", "--first=7", status=1)
    assert "ZeroDivisionError" in result.out and "meshcluster campaign --replay 7\n" in result.out
