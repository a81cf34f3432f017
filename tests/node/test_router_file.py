"""meshnode.pyz in a bare environment: a mesh, its status, `reload` and `restart`."""

import json
import os
import pty
import signal
import socket
import subprocess
import sys
from pathlib import Path
from urllib.request import urlopen

import pytest

from cluster.backends.host import claim_ports
from tests.conftest import held_tcp_port
from tests.node.conftest import until


@pytest.fixture
async def line(router, claims):
    """a - b - c, with a key. Returns each node's address, and a function that rewrites b's file."""
    at = {n: f"127.0.0.1:{port}" for n, port in zip("abcd", claim_ports(4, claims), strict=True)}
    key = str(router.folder / "key")
    assert router.run("keygen", key).returncode == 0

    def write_b(**changes):
        usual = {"listen": at["b"], "peer": [at["a"], at["c"]], "key_file": key}
        router.configure("b", **usual | changes)

    write_b()
    router.configure("a", listen=at["a"], peer=[at["b"], at["d"]], key_file=key)
    router.configure("c", listen=at["c"], peer=[at["b"]], key_file=key, announce=["::/0"])
    router.start("a")
    router.start("b", "--traffic=1", MESHNODE_ACCEPT="fd00::/8")
    router.start("c")
    await until(lambda: router.status("a")["network"].get("b", {}).get("stranded_load") == 1)
    await until(lambda: all(len(router.status(n)["network"]) == 3 for n in "abc"))
    return at, write_b


def lost(router, *names):
    return [router.status(name)["counters"]["neighbours_lost"] for name in names]


def sockets_at(path):
    return Path("/proc/net/unix").read_bytes().count(f" {path}\n".encode())


async def test_a_mesh_runs_from_the_file_and_shows_its_status(router, line):
    assert router.pyz.stat().st_size < 1_000_000
    assert "uvloop" not in Path(f"/proc/{router.nodes['a'].pid}/maps").read_text()
    await until(lambda: router.status("a")["network"]["b"]["gateway_load"])
    lines = router.order("a", "status").stdout.splitlines()
    lines = [text for text in lines if not text.startswith("Warning")]
    assert lines[1] == "Most stranded load: b 1.00"
    assert lines[2].startswith("Most gateway load: ")
    assert lines[3] == "Gateways: c (distance 2)"
    headings, first = (text.split() for text in lines[lines.index("Ranking by load") + 1 :][:2])
    row = dict(zip(headings, [*first, ""], strict=True))  # an ordinary node's role is blank
    assert row.items() >= {"Node": "b", "Stranded": "1.00", "Role": ""}.items()

    ours, theirs = pty.openpty()
    command = [*router.command, "status", "--watch", f"--control={router.folder / 'a'}"]
    with subprocess.Popen(command, env=router.environment, stdout=theirs) as watch:
        os.close(theirs)
        drawn = b""
        while b"Neighbours" not in drawn:
            drawn += os.read(ours, 4096)
        watch.terminate()
        while not drawn.endswith(b"\x1b[?1049l"):  # it gives the screen back
            drawn += os.read(ours, 4096)
    os.close(ours)
    assert watch.returncode == 0

    router.nodes["b"].terminate()
    await until(lambda: not router.costs("c"))
    assert router.order("c", "status").stdout.startswith("Warning: ")


def test_a_missing_msgpack_is_named(router):
    router.environment.pop("PYTHONPATH")
    done = router.run("start", "--id=a", "--listen=127.0.0.1:7001", f"--control={router.folder}/a")
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "python3-msgpack" in done.stderr


async def test_reload_applies_the_file_and_leaves_other_links_up(router, line):
    at, write_b = line
    write_b(
        peer=[at["a"] + ",cost=3"], announce=["fd00::b/128"], traffic=5, accept=["::/1"], hello=1
    )
    done = router.order("b", "reload")
    assert done.returncode == 0
    assert "Changed: peer, announce.\nNot applied until `meshnode restart`: hello.\n" in done.stdout
    assert router.costs("b") == {"a": 3}
    assert "restart`: hello" in router.order("b", "status").stdout.partition("Node b")[0]
    await until(lambda: router.status("a")["network"]["b"]["prefixes"] == ["fd00::b/128"])

    write_b()
    router.nodes["b"].send_signal(signal.SIGHUP)
    await until(lambda: router.costs("b") == {"a": 1, "c": 1})
    await until(lambda: router.status("a")["network"]["b"]["prefixes"] == [])
    assert not any("restart" in text for text in router.status("b")["warnings"])
    assert lost(router, "a") == [0]


async def test_a_bad_file_changes_nothing_but_sighup_still_reads_the_keys(router, line):
    at, write_b = line
    key = router.folder / "key"
    key.write_text(key.read_text() + "ab" * 32 + "\n")
    for bad, why in [
        ({"peer": [at["a"] + ",cost=x"]}, "b.toml, line 5: peer"),
        ({"peer": [at["a"] + ",cost=3", "[::1]:9"]}, "IPv4 and IPv6 differ"),
        ({"peer": [], "key_file": str(router.folder / "gone")}, "gone: No such file"),
    ]:
        write_b(**bad)
        for command in "reload", "restart":
            done = router.order("b", command)
            assert (done.returncode, why in done.stderr) == (2, True), done.stderr
            assert (router.costs("b"), router.status("b")["keys"]) == ({"a": 1, "c": 1}, 1)
    router.nodes["b"].send_signal(signal.SIGHUP)
    await until(lambda: router.status("b")["keys"] == 2)
    write_b()
    key.write_text(key.read_text().replace("ab" * 32, "cd" * 32))
    assert "Changed: keys." in router.order("b", "reload").stdout
    assert "Changed: nothing." in router.order("b", "reload").stdout
    assert lost(router, "a", "b", "c") == [0, 0, 0]


async def test_sighup_stops_a_node_without_a_key(router, claims):
    router.configure("a", listen=f"127.0.0.1:{claim_ports(1, claims)[0]}")
    router.start("a")
    await until(lambda: router.status("a")["network"])
    assert router.order("a", "restart").returncode == 0
    router.nodes["a"].send_signal(signal.SIGHUP)
    assert router.nodes["a"].wait(30) == 0
    assert not (router.folder / "a").exists()


async def test_restart_refuses_what_would_not_start_and_applies_any_setting(router, line, claims):
    _, write_b = line
    boot, port = router.status("b")["boot"], held_tcp_port(claims)
    router.install("meshnode/runtime/peers.py", "import asyncio", "import asyncio, absent")
    done = router.order("b", "restart")
    assert done.returncode == 1
    assert "nothing changed: the installed code does not start" in done.stderr
    assert "'absent'" in done.stderr

    router.install("meshnode/__init__.py", '__version__ = "', '__version__ = "next-')
    write_b(http=f"127.0.0.1:{port}", timers="uniform")
    descriptors = []
    for _ in range(2):
        done = router.order("b", "restart")
        assert "meshnode next-" in done.stdout and "Its links carry on" in done.stdout, done.stderr
        await until(lambda: sockets_at(router.folder / "b") == 1)  # the command's has been closed
        descriptors.append(len(os.listdir(f"/proc/{router.nodes['b'].pid}/fd")))
        with urlopen(f"http://127.0.0.1:{port}/status") as page:
            assert json.load(page).items() >= {"timers": "uniform", "boot": boot}.items()
    assert descriptors[0] == descriptors[1]
    assert lost(router, "a", "c") == [0, 0]

    router.install("meshnode/protocol/handover.py", "FORMAT = 1", "FORMAT = 2")
    assert "afresh: the saved state does not fit" in router.order("b", "restart").stdout
    await until(lambda: router.costs("b") == {"a": 1, "c": 1})
    write_b(id="bee")
    assert "Node bee now runs" in router.order("b", "restart").stdout
    await until(lambda: router.status("a")["routes"].keys() == {"bee", "c"})


async def test_restart_on_uvloop_moves_its_sockets_only_to_free_places(router, claims):
    first, second = (f"127.0.0.1:{port}" for port in claim_ports(2, claims))
    router.configure("a", listen=first)
    router.start("a", wrap=lambda command: [sys.executable, *command[2:]])
    boot = await until(lambda: router.status("a").get("boot"))
    assert "uvloop" in Path(f"/proc/{router.nodes['a'].pid}/maps").read_text()
    assert "carry on" in router.order("a", "restart").stdout
    with socket.create_server(("127.0.0.1", 0)) as taken:
        router.configure("a", listen=first, http=str(taken.getsockname()[1]))
        assert "nothing changed" in router.order("a", "restart").stderr
    assert router.status("a")["boot"] == boot

    router.configure("a", listen=second, control=str(router.folder / "moved"))
    assert "afresh" in router.order("a", "restart").stdout
    assert router.status("moved")["id"] == "a"
    assert not (router.folder / "a").exists()
    router.nodes["a"].terminate()
    assert router.nodes["a"].wait(30) == 0
