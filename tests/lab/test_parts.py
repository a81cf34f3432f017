"""Faults, records and host checks, without nodes."""

import json
import math
import sys
from contextlib import ExitStack
from copy import deepcopy

import pytest

from cluster.backends import Settings, host, wiring
from cluster.backends.process import ProcessBackend
from cluster.errors import ClusterError, InputError
from cluster.model import store
from cluster.model.faults import Conditions, FailLink, FailNode, RestoreNode, SetCost, SetLoss
from cluster.model.record import Record
from cluster.topology import load_topology
from meshnode.cost import UNIT
from tests.conftest import require

RING = load_topology("ring:4")


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path))
    settings = Settings(logs=tmp_path / "logs", loss=0.1, extra=("--traffic=1",))
    record = Record(RING, settings, backend="process", stays=True)
    for change in (
        FailNode("0"),
        FailLink("2", "1", "silent"),
        SetCost.of("2", "3", 5e-6, one_way=True),
    ):
        record.conditions.apply(change, RING)
    with store.created(record, "lab", exact=True):
        return record


def test_a_link_stays_failed_when_its_node_is_restored():
    conditions = Conditions()
    for change in (
        FailNode("0"),
        FailLink("1", "0"),
        SetCost.of("0", "3", 5e-6, True),
        RestoreNode("0"),
    ):
        conditions.apply(change, RING)
    costs = conditions.current(RING).costs
    assert (costs["0"], costs["3"]["0"]) == ({"3": 5}, UNIT)
    assert RING.link_count == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (FailNode("9"), "no node '9'"),
        (FailNode("0", "frozen"), "is killed"),
        (FailNode("1", "melted"), "no fault 'melted'"),
        (FailLink("0", "2"), "no link"),
        (SetCost("0", "1", 0), "out of range"),
        *((SetLoss("0", "1", loss), "below 1") for loss in (1, -0.1, math.nan)),
    ],
)
def test_a_wrong_change_changes_nothing(saved, change, message):
    before = deepcopy(saved.conditions)
    with pytest.raises(InputError, match=message):
        saved.conditions.apply(change, RING)
    assert saved.conditions == before


def test_a_record_reads_back(saved):
    assert store.load("lab") == saved


@pytest.mark.parametrize(
    "damage",
    [
        {"format": "one"},
        {"token": "../.."},
        {"made": []},
        {"topology": {"costs": {"a": {"b": 1}}}},
        {"settings": None},
        {"conditions": {"nodes": {"9": "killed"}, "links": [], "costs": [], "losses": []}},
    ],
)
def test_a_damaged_record_is_named(saved, damage):
    path = saved.directory / "record.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(ClusterError, match=r"lab/record\.json is damaged"):
        store.load("lab")


@pytest.mark.parametrize("name", ["lab", "", "../up", "-x"])
def test_a_name_in_use_or_unfit_is_refused(saved, name):
    with pytest.raises(InputError), store.created(Record(RING, Settings()), name, exact=True):
        pass
    assert store.load("lab") == saved


def test_commands_take_turns(saved, monkeypatch):
    monkeypatch.setattr(store, "LOCK_SECONDS", 0.1)
    with store.locked("lab"):
        assert store.busy("lab")
        with pytest.raises(ClusterError, match="in use"), store.locked("lab"):
            pass
    assert not store.busy("lab")


def test_the_ports_of_a_labs_killed_nodes_are_not_taken(saved):
    with ExitStack() as claims:
        saved.made["ports"] = host.claim_ports(4, claims)
    saved.save()
    backend = ProcessBackend(RING, Settings(), Record(RING, Settings(), token="00000000"))
    backend.wire()
    backend.unwire()
    assert not set(backend.record.made["ports"]) & set(saved.made["ports"])


@pytest.mark.parametrize(
    ("path", "text", "advice"),
    [
        ("self/status", "CapEff:\t0000000000001000\n", "sudo"),
        ("sys/net/ipv6/neigh/default/gc_thresh3", "30", "sysctl -w net.ipv6.neigh.default.gc_"),
        ("net/stat/ndisc_cache", "entries allocs\n000003ff 0\n", "neighbour entries"),
        ("sys/user/max_net_namespaces", "3", "sysctl -w user.max_net_namespaces=8"),
    ],
)
def test_what_the_host_lacks_is_said_with_its_remedy(tmp_path, monkeypatch, path, text, advice):
    require(sys.platform == "linux", "needs Linux")
    monkeypatch.setattr(wiring, "tool", str)

    def check(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(content)
        wiring.Wiring(RING, "00000000").check_host(tmp_path)

    check(
        {"self/status": "CapEff:\t1ffffffffff\n", "sys/net/ipv6/neigh/default/gc_thresh3": "1024"}
    )
    with pytest.raises(ClusterError, match=advice):
        check({path: text})


def test_a_missing_tool_names_its_package(monkeypatch):
    monkeypatch.setattr(wiring.shutil, "which", lambda *args, **options: None)
    with pytest.raises(ClusterError, match="install nftables"):
        wiring.tool("nft")
