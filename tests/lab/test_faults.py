"""Faults as traffic feels them."""

# ruff: noqa: F811 (the fixture is imported)

from pathlib import Path

import pytest

import cluster
from cluster.errors import InputError
from cluster.model.units import parse_delay, parse_rate
from tests.lab.helpers import cli, need_netns  # noqa: F401
from tests.lab.real_faults import LINE, delay_lines, suffer_every_fault


async def test_packets_suffer_every_fault_on_netns(cli):
    need_netns()
    Path("line.edges").write_text(LINE)
    async with cluster.launch("line.edges", "netns", hello=0.2) as net:
        token = net._backend.record.token
        await suffer_every_fault(net)
        await net.fail("b")
        assert "proto 109" not in (await net.exec("b", "ip", "-6", "route")).stdout
    assert delay_lines(token) == []


async def test_a_simulated_delay_holds_back_the_news(tmp_path):
    async def convergence(delay):
        (file := tmp_path / "scenario").write_text(
            f"scenario 1\nverify\ndelay 0 1 {delay}\nwait 30\ncost 1 2 5\nverify\n"
        )
        async with cluster.launch("ring:4", "sim") as net:
            return (await net.play(file))[-1].seconds

    assert await convergence("400ms") > await convergence(0) + 0.35


async def test_a_scenario_that_the_backend_cannot_play_changes_nothing(tmp_path):
    (file := tmp_path / "scenario").write_text("scenario 1\nfail 0\nrate 1 2 1mbit\n")
    async with cluster.launch("ring:4", "sim") as net:
        with pytest.raises(InputError, match="the sim backend cannot limit"):
            await net.play(file)
        assert len(net.topology.nodes) == 4


def test_refusals_name_the_cause(cli):
    cli("up", "ring:3", "--hello=0.2")
    for words, cause in {
        "delay 0 1 20ms": "the process backend cannot delay",
        "rate 0 1 1mbit": "the process backend cannot limit",
        "rate 0 1 fast": "such as 500kbit",
        "delay 0 1 nan": "such as 20ms",
        "fail 0 1 --daemon": "for a node",
    }.items():
        assert cause in cli(*words.split(), status=2).err
    cli("fail", "0", "--daemon")
    assert "The daemon of node 0 is killed" in cli("status").out
    cli("fail", "0")
    assert "restore it first" in cli("fail", "0", "--daemon", status=2).err


def test_units():
    assert list(map(parse_rate, ["1.5Mbit/s", "64kbit", "0", 9600])) == [1.5e6, 64e3, 0, 9600]
    assert list(map(parse_delay, ["20ms", ".5s", "2", 0.1])) == [0.02, 0.5, 2, 0.1]
