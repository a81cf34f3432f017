import stat
from itertools import pairwise
from pathlib import Path

import pytest

from cluster.errors import InputError
from cluster.lab.scenario import Wait, read_scenario
from cluster.model.faults import Conditions, FailLink, FailNode, RestoreLink, RestoreNode, SetLoss
from cluster.model.record import Record
from cluster.model.settings import Settings
from cluster.topology import Topology
from tests.lab.helpers import cli, need_netns, processes, traces  # noqa: F401

# ruff: noqa: F811


def line_of(*nodes):
    topology = Topology()
    for a, b in pairwise(nodes):
        topology.add_link(a, b, 1)
    return topology


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "s").write_bytes(text.encode(encoding))
    record = Record(line_of("a", "b", "c", 'é "x" #1', "--all"), Settings(loss=0.1))
    return [step.actions for step in read_scenario(str(tmp_path / "s"), record)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_quotes_comments_and_encodings(tmp_path, encoding):
    text = '# hi\r\nscenario 1\r\n\r\nstall "é \\"x\\" #1" 2s # it\'s\r\n\trestore \'--all\''
    node = 'é "x" #1'
    assert read(tmp_path, text, encoding) == [
        [[FailNode(node, "frozen")], Wait(2), [RestoreNode(node)]],
        [[RestoreNode("--all")]],
    ]


def test_heal_leaves_other_faults_and_restore_mends_one_way(tmp_path):
    text = "scenario 1\nfail a b\nsplit b --silent\nheal\nfail c b --one-way\nrestore b c"
    assert read(tmp_path, text)[1:] == [
        [[FailLink("b", "c", "silent")]],
        [[RestoreLink("b", "c")]],
        [[SetLoss("c", "b", 1, True)]],
        [[RestoreLink("b", "c"), SetLoss("c", "b", 0.1, True)]],
    ]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("explode a", "line 2: there is no step 'explode'"),
        ("fail z", "line 2: there is no node 'z'"),
        ("fail a c", "line 2: there is no link"),
        ("fail a --one-way", "line 2: --one-way needs"),
        ("fail a --loud", "line 2: write this step as"),
        ("restore", "line 2: write this step as"),
        ('fail "a', "line 2: a quote is not closed"),
        ("wait nan", "line 2: 'nan' is not a number"),
        ("loss a b 1", "line 2: loss 1 is not"),
        ("cost a b 0", "line 2: .*cost"),
        ("heal", "line 2: there is no split"),
        ("fail a\nstall a 1", "line 3: node 'a' is killed"),
        ("", "no steps"),
    ],
)
def test_errors_name_the_line(tmp_path, steps, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f"scenario 1\n{steps}")


@pytest.mark.parametrize("head", ["scenario 2", "fail a"])
def test_the_version_comes_first(tmp_path, head):
    with pytest.raises(InputError, match=r"line 1: .* 1"):
        read(tmp_path, f"{head}\nverify")


def test_both_directions_dead_can_be_replayed():
    topology, conditions, again = line_of("a", "b"), Conditions(), Conditions()
    for way in ("ab", "ba"):
        conditions.apply(SetLoss(*way, 1, one_way=True), topology)
    for change in conditions.changes():
        again.apply(change, topology)
    assert again == conditions and again.current(topology).link_count == 0


@pytest.mark.parametrize("backend", ["process", "netns"])
def test_a_run_plays_a_scenario(cli, backend):
    if backend == "netns":
        need_netns()
    Path("s").write_text("scenario 1\nrestart 0\nstall 1 0.1\nfail 2\n")
    run = ("run", "ring:3", "--backend", backend, "--hello=0.2", "--auth", "--scenario=s")
    document = cli.json(*run)
    assert document["converged"] and sorted(document["nodes"]) == ["0", "1"]


def test_play_on_a_lab_with_a_key(cli):
    cli("up", "ring:3", "--name=lab", "--hello=0.2", "--auth", "--log-level=debug")
    record = cli.record("lab")
    words = [word for node in processes(record["token"]).values() for word in node.cmdline()]
    paths = [word.partition("=")[2] for word in words if word.startswith("--key-file=")]
    assert len(paths) == 3 and stat.S_IMODE(Path(paths[0]).stat().st_mode) == 0o600
    key = Path(paths[0]).read_text().split()[-1]

    Path("s").write_text("scenario 1\nfail 0\nfail nobody\n")
    assert "s, line 3" in cli("play", "s", status=2).err
    assert cli.json("status")["changes"] == []

    Path("s").write_text("scenario 1\nfail 0 1 --one-way\nfail 1 0 --one-way\n")
    assert cli.json("play", "s")["links"] == 2
    shown = cli("status").out
    assert "0 -> 1 carries nothing" in shown and "1 -> 0 carries nothing" in shown
    assert "3 links" in cli("restore", 0, 1, "--verify").err

    kept = [path.read_text("latin-1") for path in (cli.state / "lab").iterdir()]
    assert len(key) == 64 and not any(key in text for text in [*kept, *words, shown])
    cli("down")
    assert not traces(record) and not Path(paths[0]).exists()
