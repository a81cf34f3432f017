"""A keyed node on loopback under 100,000 bad datagrams, and a change of key while it runs."""

import asyncio
import json
import signal
import socket
import subprocess
import sys
from random import Random

import psutil
import pytest

from meshnode.client import ask
from meshnode.errors import NodeError
from meshnode.keyfile import write_new_key
from meshnode.protocol.session import wire
from tests.node.conftest import until
from tests.reference.helpers import network

COUNT, BURST = 100_000, 100
VALUES = ("neighbours", "routes", "network", "revision", "boot")


@pytest.fixture
async def keyed(mesh, folder):
    """Nodes a and c in this process, and b in its own."""
    key_file = str(folder / "key")
    write_new_key(key_file)
    net = await mesh(network("a b, b c"), start=False, key_file=key_file, hello=1.0)
    await net.start("a")
    await net.start("c")
    config = net.config("b")
    flags = [f"--listen={config.listen}", *(f"--peer={peer.address}" for peer in config.peer)]
    flags += ["--id=b", f"--control={config.control}", f"--key-file={key_file}"]
    with open(folder / "log", "w") as log:
        child = subprocess.Popen([sys.executable, "-m", "meshnode", "start", *flags], stderr=log)

    def status():
        try:
            return ask(config.control, {"command": "status"})
        except NodeError:
            return {}

    yield net, child, status
    child.kill()
    child.wait()


def without_statistics(status):
    return {key: list(status[key]) if key == "neighbours" else status[key] for key in VALUES}


@pytest.mark.alone
async def test_a_flood_changes_nothing(keyed, folder):
    net, child, status = keyed
    udp, recorded = net.daemons["a"].driver.udp, []
    send = udp.send
    udp.send = lambda data, to: (recorded.append(data), send(data, to))
    await until(lambda: len(status().get("network", ())) == 3 and status()["settled"])
    hellos = net.total("hellos_sent")
    await until(lambda: net.total("hellos_sent") > hellos + 4)
    before, memory = status(), psutil.Process(child.pid).memory_info().rss
    assert before["load"] == 1

    rng, keys, replays = Random(1), net.node("a").keys, list(recorded)
    kinds = [
        lambda: rng.randbytes(rng.randrange(1400)),
        lambda: keys.sign(rng.randbytes(rng.randrange(60))),
        lambda: keys.sign(rng.choice(replays)[: -wire.MAC_BYTES - 1]),
        lambda: rng.choice(replays)[: -wire.MAC_BYTES],
        lambda: rng.choice(replays),
    ]
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        for sent in range(BURST, COUNT + 1, BURST):
            for _ in range(BURST):  # from a stranger's port, and from the neighbour's own
                rng.choice((stranger, udp.socket)).sendto(rng.choice(kinds)(), net.address("b"))
            await asyncio.sleep(0)
            while status()["counters"]["datagrams_received"] < sent:
                await asyncio.sleep(0)

    after = status()
    assert without_statistics(after) == without_statistics(before)
    assert net.total("neighbours_lost") == after["counters"]["neighbours_lost"] == 0
    for counter in ("bad_mac", "malformed", "stale", "strangers"):
        assert after["counters"][counter] > 1000
    assert psutil.Process(child.pid).memory_info().rss - memory < 1_000_000
    assert len((folder / "log").read_text().splitlines()) < 60


async def test_sighup_reads_the_keys_again_and_none_is_shown(keyed, folder):
    _, child, status = keyed
    await until(lambda: status().get("degree") == 2)
    old, new = (folder / "key").read_text().split()[-1], "ab" * 32
    (folder / "key").write_text(f"{old}\n{new}!\n")
    child.send_signal(signal.SIGHUP)
    await until(lambda: "keeping the former keys" in (folder / "log").read_text())
    (folder / "key").write_text(f"{old}\n{new}\n")
    child.send_signal(signal.SIGHUP)
    await until(lambda: status()["keys"] == 2)
    assert status()["degree"] == 2
    shown = json.dumps([status(), child.args]) + (folder / "log").read_text()
    assert old[:16] not in shown
    assert new[:16] not in shown
