"""`meshnode status` and its `--watch`."""

import asyncio
import json
import signal
import sys
from asyncio.subprocess import PIPE

import pytest
from rich.console import Console

from meshnode import plaintext
from meshnode.display import plain, print_status, screenful
from tests.monitoring.test_http import line


@pytest.fixture
async def status(mesh):
    return (await (await mesh(line("a", "b"))).verify())["a"]


async def test_foreign_text_cannot_steer_the_terminal(status, capsys):
    evil = "\x1b[2J\x9b\u202e[red]\n"
    status["network"][evil] = status["network"]["b"]
    status |= {"warnings": [evil], "critical_nodes": [evil], "critical_node": evil}
    print_status(status)
    assert capsys.readouterr().out.count(r"\x1b[2J\x9b\u202e[red]\n") == 4


@pytest.mark.parametrize("show", [print_status, plaintext.print_status], ids=["rich", "plain"])
async def test_a_critical_node_is_called_the_centre_of_its_region(status, capsys, show):
    for role, said, cell in [
        ("critical", "centre of its region", ["centre"]),
        ("semi-critical", "local centre, in the region of b", ["local"]),
        ("ordinary", "ordinary, in the region of b", []),
    ]:
        status["role"] = status["network"]["a"]["role"] = role
        show(status)
        out = capsys.readouterr().out
        assert f"Role: {said}\n" in out and "critical" not in out
        rows = map(str.split, out.partition("Ranking")[2].splitlines())
        assert next(row[8:] for row in rows if row[:2] == ["1", "a"]) == cell


async def test_routed_load_is_shown_only_when_following(status, capsys):
    print_status(status)
    out = capsys.readouterr().out
    assert "Routed" not in out
    assert f"hello every {status['hello_interval']:.3g} s" in out
    status["network"]["b"]["routed_load"] = 12.5
    print_status(status)
    assert "12.50" in capsys.readouterr().out.partition("Routed")[2]


async def test_a_link_shows_its_measurements_on_a_narrow_screen(status):
    def shown():
        lines = Console(width=80).render_lines(screenful(status, plain("now"), 40))
        rows = ["".join(segment.text for segment in row).split() for row in lines]
        return next(row[2:] for row in rows if row[:2] == ["b", link["address"]])

    [link] = status["neighbours"]["b"]["links"]
    link |= {"type": "wireless", "quality_in": 0.5, "quality_out": 0.8, "round_trip": 0.0052}
    link |= {"cost": 2.5, "address": "[fe80::1%wlan0]:7436"}
    assert shown() == ["wireless", "50%", "80%", "5.2", "2.5", "up"]
    link |= {"doubted": True, "cost": 1_000_002.5}
    assert shown()[-2:] == ["1000002.5", "doubted"]
    for field in ("type", "quality_in", "quality_out", "doubted", "on_probation"):
        del link[field]  # as a released node reports it
    assert shown()[:3] == ["wired", "100%", "-"]


async def test_a_screenful_fits_with_the_ranking_first(status):
    status["network"] |= {f"long name {i} " * 9: status["network"]["b"] for i in range(40)}
    status["warnings"] = ["long " * 50] * 9
    for width, height in (80, 24), (30, 14), (200, 70), (80, 3):
        lines = Console(width=width).render_lines(screenful(status, plain("now"), height))
        text = "".join(segment.text for row in lines for segment in row)
        assert len(lines) <= height
        assert ("Ranking" in text.partition("Neighbours")[0]) == (height > 3)
        assert ("Routes" in text) == (height == 70)


async def test_watching_outlasts_a_restart(mesh):
    net = await mesh(line("a"))
    flags = ["--watch", "--json", "--interval=0.05", f"--control={net.config('a').control}"]
    watch = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "meshnode", "status", *flags, stdout=PIPE, stderr=PIPE
    )
    try:
        async with asyncio.timeout(30):
            assert json.loads(await watch.stdout.readline())["boot"] == net.node("a").boot
            await net.stop("a")
            assert b"still trying" in await watch.stderr.readline()
            await net.start("a")
            while json.loads(await watch.stdout.readline())["boot"] != net.node("a").boot:
                pass
    finally:
        watch.send_signal(signal.SIGTERM)
        _, errors = await watch.communicate()
    assert watch.returncode == 0
    assert b"Traceback" not in errors
