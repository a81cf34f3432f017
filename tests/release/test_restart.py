"""Real packets through a node that restarts or reloads, between new and released neighbours."""

import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.conftest import require
from tests.node.conftest import claims, folder, hosts, pyz, router, until  # noqa: F401
from tests.node.router import ROOT
from tests.node.sandbox import NOBODY, PYTHON, has_python, sandboxed

# ruff: noqa: F811


def wire_line(hosts):
    hosts.wire("a", "east", "b", "west")
    hosts.wire("b", "east", "c", "west")
    for number, host in enumerate("abc", 1):
        hosts.ip(
            host, f"address add fd00::{host}/128 dev lo", f"address add 10.0.0.{number} dev lo"
        )


def reaches(hosts, target):
    command = ["ip", "netns", "exec", hosts.space("a"), "ping", "-c1", "-W0.2", target]
    return subprocess.run(command, capture_output=True).returncode == 0


def routes_in_table(hosts, host, table):
    """Asking for that table alone is an error until it has had a route."""
    lines = hosts.run(host, "ip", "-6", "route", "show", "table", "all").splitlines()
    return [line.split()[0] for line in lines if f" table {table} " in line]


class Ping:
    """500 packets a second from a. At the end, each up to the last answer must have had one."""

    def __init__(self, hosts, target):
        self.log = hosts.folder / f"ping-{target}"
        command = ["ip", "netns", "exec", hosts.space("a"), "ping", "-ni0.002", "-w120", target]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log)

    def answered(self):
        return set(map(int, re.findall(r"icmp_seq=(\d+) ttl", self.log.read_text())))

    async def pass_more(self, count):
        goal = len(self.answered()) + count
        await until(lambda: len(self.answered()) >= goal, pause=0.05)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait()


@pytest.mark.parametrize("neighbours", ["new", "released"])
async def test_a_restart_loses_no_packet(hosts, router, released, claims, neighbours):
    require(shutil.which("systemd-analyze") and shutil.which("ping"), "needs systemd and ping")
    require(has_python(), f"needs {PYTHON}, 3.11 or newer")
    router.command[0] = PYTHON
    wire_line(hosts)
    key = router.folder / "key"
    router.run("keygen", key)
    shutil.chown(key, NOBODY)
    for host, number, interface in ("a", 1, "east"), ("c", 3, "west"):
        flags = f"--interface={interface} --announce=fd00::{host}/128 --announce=10.0.0.{number}/32"
        flags += f" --install-routes --hello=0.2 --key-file={key}"
        hosts.start(host, flags, cwd=released if neighbours == "released" else ROOT)
    settings = {"interface": ["west", "east"], "install_routes": True, "key_file": str(key)}
    router.configure("b", announce=["fd00::b/128"], **settings)
    unit, inside = ROOT / "deploy/meshnode.service", ["ip", "netns", "exec", hosts.space("b")]
    router.start("b", wrap=lambda c: inside + sandboxed(c, unit, router.folder))
    await until(lambda: reaches(hosts, "fd00::c") and reaches(hosts, "10.0.0.3"))
    assert ("gateway_load" in hosts.status("a")) == (neighbours == "new")
    assert "Seccomp:\t2" in Path(f"/proc/{router.nodes['b'].pid}/status").read_text()
    pings = [Ping(hosts, "fd00::c"), Ping(hosts, "10.0.0.3")]
    for ping in pings:
        claims.callback(ping.stop)
    await pings[0].pass_more(50)

    for release in "first", "second":
        # It starts more slowly than a silent neighbour is given up.
        slow = "import os, time\nif 'trial\": false' in os.environ.get('MESHNODE_HANDOVER', ''):"
        slow += " time.sleep(1.5)\n" if release == "second" else " pass\n"
        router.install("meshnode/__init__.py", '__version__ = "', f'{slow}__version__ = "{release}')
        done = router.order("b", "restart")
        assert f"meshnode {release}" in done.stdout and "links carry on" in done.stdout, done.stderr
        await pings[0].pass_more(300)
    router.configure("b", announce=["fd00::b/128", "fd00:b::/64"], **settings)
    assert router.order("b", "reload").returncode == 0
    await until(lambda: "fd00:b::/64" in hosts.routes("c"))

    for ping in pings:
        await ping.pass_more(50)
        ping.stop()
        assert ping.answered() == set(range(1, max(ping.answered()) + 1))
    assert router.nodes["b"].poll() is None  # the same process
    for host in "ac":
        counters = hosts.status(host)["counters"]
        assert (counters["neighbours_lost"], counters["bad_mac"]) == (0, 0)
    if neighbours == "released":
        for command in "reload", "restart":
            done = router.order("a", command)
            assert done.returncode == 1
            assert f"of an earlier release, which cannot {command}" in done.stderr


async def test_reload_changes_interfaces_and_filters_and_restart_the_table(hosts, router):
    wire_line(hosts)
    hosts.start("a", "--interface=east --announce=fd00::a/128 --install-routes --hello=0.2")
    hosts.start("c", "--interface=west --announce=fd00::c/128 --install-routes --hello=0.2")
    inside = ["ip", "netns", "exec", hosts.space("b")]
    router.configure("b", install_routes=True)
    router.start("b", wrap=lambda command: inside + command)
    await until(lambda: router.status("b")["network"])

    def order(command, **settings):
        router.configure("b", **{"install_routes": True} | settings)
        done = subprocess.run(
            [sys.executable, "-m", "meshnode", command, f"--config={router.folder}/b.toml"]
        )
        assert done.returncode == 0

    order("reload", interface=["west", "east"])
    await until(lambda: reaches(hosts, "fd00::c"))
    order("reload", interface=["west", "east,cost=4"], accept=["fd00::a/128"])
    await until(lambda: hosts.routes("b").keys() == {"fd00::a"})
    assert router.costs("b") == {"a": 1, "c": 4}
    assert not reaches(hosts, "fd00::c")

    hosts.ip("b", "route add fd77::/64 dev west proto static")
    order("reload", interface=["west"], redistribute=["fd77::/16,le=64"])
    await until(lambda: hosts.routes("a").keys() == {"fd77::/64"})
    order("restart", interface=["west"], redistribute=["fd77::/16,le=64"], route_table=7)
    await until(lambda: "fd00::a" in routes_in_table(hosts, "b", 7))
    assert hosts.routes("b") == {}
    order("reload", interface=["west"], route_table=7)
    await until(lambda: not hosts.routes("a"))
    assert hosts.status("a")["counters"]["neighbours_lost"] == 0
