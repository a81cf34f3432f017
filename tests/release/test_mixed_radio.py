"""A released node on a channel that it shares with wireless nodes of this code."""

import subprocess

from meshnode.keyfile import write_new_key
from tests.node.conftest import claims, folder, hosts, until
from tests.release.trees import LAUNCH

__all__ = ["claims", "folder", "hosts"]


async def test_a_released_neighbour_gets_a_working_link(hosts, released, tmp_path):
    flags = "--hello=0.2 --timers=uniform --install-routes --log-level=warning"
    write_new_key(str(tmp_path / "key"))
    flags += f" --key-file={tmp_path / 'key'}"
    hosts.share("abc", "wifi")
    for host in "abc":
        hosts.ip(host, f"addr add fd00::{host}/128 dev lo")
    for host in "ab":
        hosts.start(host, f"{flags} --announce=fd00::{host} --interface=wifi,type=wireless")
    hosts.start(
        "c",
        f"{flags} --announce=fd00::c --interface=wifi",
        ("-P", "-c", f"import sys; sys.path.insert(0, sys.argv[1]){LAUNCH}", released, "meshnode"),
        stderr=subprocess.PIPE,
    )
    await until(lambda: all(hosts.link(*p).get("cost") == 1 for p in ("ab", "ac", "bc")), pause=0.1)
    await until(lambda: all(len(hosts.routes(host)) == 2 for host in "abc"), pause=0.1)
    assert " 0% packet loss" in hosts.run("c", "ping", "-c50", "-i0.02", "-I", "fd00::c", "fd00::a")

    assert [hosts.link("a", n)["measured_by"] for n in "bc"] == ["multicast", "unicast"]
    assert "type" not in hosts.link("c", "a")
    for host in "ac":
        status = hosts.status(host)
        assert status["warnings"] == []
        assert not status["counters"].get("neighbours_lost")
    hosts.nodes["c"].terminate()
    assert hosts.nodes["c"].communicate()[1] == b""
