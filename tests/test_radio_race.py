"""The radio race: its scores on cases worked out by hand, and its channel with real packets."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from pytest import approx

from benchmarks.race.routes import Change
from benchmarks.radio.channel import Channel
from benchmarks.radio.course import Round, read_radios, rounds, wifi_component
from benchmarks.radio.report import targets
from benchmarks.radio.score import (
    Figures,
    Links,
    Record,
    View,
    betweenness_errors,
    count_changes,
    score,
)
from tests.conftest import require

RACE = [sys.executable, "-m", "benchmarks.radio"]
PERFECT = {("a", "b"): 1, ("b", "a"): 1, ("b", "c"): 1, ("c", "b"): 1}
TRIANGLE = PERFECT | {("a", "c"): 0.5, ("c", "a"): 0.5}
"""a-c has an ETX of 4 and loses 1/16 of its unicast frames. The way through b has 2."""
DIRECT = [Change(0, a, b, frozenset(b)) for a, b in TRIANGLE]


@pytest.fixture
def root():
    present = os.geteuid() == 0 and all(map(shutil.which, ("ip", "nft", "babeld")))
    require(present, "needs root, iproute2, nftables and babeld")


@pytest.fixture
def line(tmp_path):
    """a - b - c, among entries that the race leaves out."""
    entries = [("a", "b", 0.5, 0.8, "wifi"), ("b", "c", 0.3, 1, "wifi"), ("a", "b", 1, 1, "other")]
    entries += [("a", "c", 0, 0.9, "wifi"), ("c", "d", 0.1, 1, "wifi"), ("d", "e", 1, 1, "wifi")]
    keys = "source", "target", "source_tq", "target_tq", "type"
    links = [dict(zip(keys, entry, strict=True)) for entry in entries]
    path = tmp_path / "meshviewer.json"
    path.write_text(json.dumps({"nodes": [{"node_id": n} for n in "abcde"], "links": links}))
    return str(path)


def test_only_the_largest_component_of_usable_radios_races(line):
    qualities = {("a", "b"): 0.5, ("b", "a"): 0.8, ("b", "c"): 0.3, ("c", "b"): 1}
    assert wifi_component(read_radios(line)).qualities == qualities
    assert wifi_component(read_radios(line), 2).nodes == ["a", "b"]


@pytest.mark.parametrize(("city", "size"), [("leipzig", (87, 196)), ("bremen", (27, 64))])
def test_the_sizes_in_the_docs(shared, city, size):
    topology = wifi_component(read_radios(f"{shared}/topologies/meshviewer-{city}.json"))
    assert (len(topology.nodes), topology.link_count) == size


def test_the_seed_decides_drift_and_fades(line):
    topology = wifi_component(read_radios(line))
    assert rounds(topology, 60, 1) == rounds(topology, 60, 1) != rounds(topology, 60, 2)
    steady, changing = rounds(topology, 60, 1)
    assert steady.moments == [(0, topology.qualities)]
    seen = {q for _, qualities in changing.moments for q in qualities.values()}
    assert 0 in seen
    assert seen - {0, *topology.qualities.values()}


def test_a_lossy_shortcut_against_the_routes_of_least_etx():
    plan = Round("steady", 4, [(0, TRIANGLE)])
    direct, best = score("abc", Record(plan, 10), DIRECT), score("abc", Record(plan, 10), None)
    assert (direct.lost, direct.path_etx) == approx((2 / 16 / 6, (4 * 1 + 2 * 2) / 6))
    assert (best.lost, best.path_etx, direct.route_changes) == (0, 1, 0)


def test_loss_follows_the_direction_and_multiplies_along_a_path():
    links = Links("abc", PERFECT | {("a", "b"): 0.5, ("b", "c"): 0.5})
    assert links.follow({"a": "b", "b": "c"}, "c").delivered == 15 / 16 + (15 / 16) ** 2
    assert links.follow({"c": "b", "b": "a"}, "a").delivered == 2


def test_split_traffic_loops_and_missing_routes():
    links = Links("abc", TRIANGLE)
    assert links.follow({"a": "bc", "b": "c"}, "c") == (1 + 31 / 32, 2, 1 + 3 / 2)
    assert links.follow({"a": "bc"}, "c") == (15 / 32, 1 / 2, 1)
    assert links.follow({"a": "b", "b": "a"}, "c") == (0, 0, 0)


def test_a_fade_loses_everything_until_the_route_moves():
    faded = TRIANGLE | {("a", "c"): 0, ("c", "a"): 0}
    record = Record(Round("changing", 4, [(0, TRIANGLE), (1, faded)]), began=10)
    figures = score("abc", record, [*DIRECT, Change(12, "a", "c", frozenset("b"))])
    assert figures.lost == approx((2 / 16 + 2 + 1 + 1) / (4 * 6))  # second by second
    assert figures.path_etx == approx((8 + 4 + 5 + 5) / (6 + 4 + 5 + 5))
    assert figures.route_changes == approx(1 / 3 * 60 / 4)


def test_a_route_that_is_deleted_and_added_changes_once():
    hops = [(0, "b"), (11, ""), (11.01, "c"), (12, ""), (12.01, "c"), (13, ""), (14, "b")]
    changes = [Change(when, "a", "d", frozenset(to)) for when, to in [*hops, (15, "b"), (21, "c")]]
    assert count_changes(changes, 10, 20) == 3  # at 11, 13 and 14


def test_betweenness_is_judged_by_the_costs_in_force():
    look = {
        "a": View({"b": 1, "c": 3}, {"b": 1}),
        "b": View({"a": 1, "c": 1}, {"a": 0.03, "b": 1.04}),
        "c": View({"a": 3, "b": 1, "d": 1}, {"b": 0.98}),
        "d": View({}, {}),  # so c's link to it does not count
    }
    assert betweenness_errors(look) == approx([0, 0.05, 0.02, 1])
    look["b"] = look["b"]._replace(betweenness={"b": 1.06})
    record = Record(Round("steady", 1, [(0, TRIANGLE)]), looks=[look])
    assert score("abc", record, DIRECT).close_looks == 0.5


def test_targets_are_ratios_to_babeld():
    ours = Figures(0.052, 1.03, 1, bytes=200, cpu=0.003, resident=33, close_looks=0.9)
    rows = {"meshnode": ours, "babeld": Figures(0.05, 1, 0, bytes=1000, cpu=0.002)}
    steady = targets("steady", rows)
    assert [t.figure for t in steady] == approx([1.04, 1.03, None, 0.2, 1.5, 33, 0.9])
    assert [t.met for t in steady] == [True, False, False, True, True, False, True]
    assert not targets("changing", rows)[0].met


def test_the_channel_delivers_by_each_directions_quality(root, line):
    channel, ends = Channel(wifi_component(read_radios(line)), secrets.token_hex(4)), {}

    def listen(node):
        end = stack.enter_context(socket.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        end.bind(("::", 7000))
        end.setblocking(False)
        ends[node] = end, socket.if_nametoindex(channel.radio)

    def heard(sender, address, count=4000):
        found = dict.fromkeys("abc", 0)
        for _ in range(count):
            ends[sender][0].sendto(b"?", (str(address), 7000, 0, ends[sender][1]))
            for node, (end, _) in ends.items():
                with suppress(BlockingIOError):
                    while end.recv(1):
                        found[node] += 1 / count
        return [found[node] for node in "abc" if node != sender]

    with ExitStack() as stack:
        stack.callback(channel.remove)
        channel.build()
        channel.in_each("abc", listen)
        error = 0.045  # over five standard deviations, as the kernel's dice take no seed
        assert heard("a", "ff02::1") == approx([0.5, 0], abs=error)
        assert heard("b", "ff02::1") == approx([0.8, 0.3], abs=error)
        assert heard("b", channel.link_local("c")) == approx([0, 1 - 0.7**4], abs=error)
        channel.set_qualities(channel.radios.qualities | {("b", "a"): 1, ("b", "c"): 0})
        assert heard("b", "ff02::1") == approx([1, 0], abs=0.001)


def test_a_race_that_is_told_to_end_leaves_nothing(root, line):
    command = [*RACE, line, "--only=babeld", "--warm-up=1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as race:
        assert any("steady round" in text for text in race.stderr)
        daemons = [c for c in psutil.Process(race.pid).children() if c.name() == "babeld"]
        name = subprocess.check_output(["ip", "netns", "identify", str(daemons[0].pid)], text=True)
        pattern = name.rpartition("-")[0] + "-*"
        assert len(list(Path("/run/netns").glob(pattern))) == 4
        race.terminate()
        assert "the namespaces are removed" in race.stderr.read()
    assert race.returncode == 128 + signal.SIGTERM
    assert not list(Path("/run/netns").glob(pattern))
    assert [daemon.is_running() for daemon in daemons] == [False] * 3


def test_on_a_line_the_simulated_routes_are_the_best(line):
    command = [*RACE, line, "--simulate", "--json"]
    steady = json.loads(subprocess.check_output(command))["rounds"]["steady"]["figures"]
    ours = steady["meshnode"]
    assert (ours["lost"], ours["path_etx"]) == approx((steady["least ETX"]["lost"], 1))
    assert (ours["route_changes"], ours["close_looks"]) == (0, 1)
    assert 62 < ours["bytes"] < 250  # about one frame a second


@pytest.mark.alone
def test_a_small_race_on_the_channel(root, line):
    command = [*RACE, line, "--nodes=2", "--only=meshnode", "--warm-up=4", "--seconds=1", "--json"]
    printed = subprocess.run(command, stdout=subprocess.PIPE).stdout
    ours = json.loads(printed)["rounds"]["steady"]["figures"]["meshnode"]
    assert ours["close_looks"] == 1
    assert 10 < ours["resident"] < 32
