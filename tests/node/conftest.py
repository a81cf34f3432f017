import asyncio
import os
import shutil
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from cluster.backends import host
from cluster.verify.collector import collect
from meshnode.config import Config
from meshnode.protocol.status import pulse
from meshnode.runtime.daemon import Daemon
from meshnode.values import HostPort, Peer
from tests.conftest import require
from tests.node.hosts import Hosts
from tests.node.router import Router, build


async def until(condition, timeout=30, pause=0.01):
    async with asyncio.timeout(timeout):
        while not (result := condition()):
            await asyncio.sleep(pause)
    return result


class Mesh:
    """Daemons on one event loop and real UDP sockets. `topology` is the network as it stands."""

    def __init__(self, topology, folder, ports, **settings):
        self.wiring, self.topology = topology, topology.copy()
        self.folder, self.settings = folder, {"hello": 0.2, **settings}
        self.ports = dict(zip(topology.nodes, ports, strict=True))
        self.names = {port: name for name, port in self.ports.items()}
        self.daemons = {}
        self.cut = set()
        self.carry = lambda send: send()

    def address(self, name):
        return HostPort("127.0.0.1", self.ports[name])

    def config(self, name):
        peers = tuple(Peer(self.address(b), cost) for b, cost in self.wiring.costs[name].items())
        control = str(self.folder / f"{self.ports[name]}.sock")
        return Config(name, self.address(name), peers, control=control, **self.settings)

    def node(self, name):
        return self.daemons[name].driver.node

    async def start(self, name, **changes):
        config = self.config(name)._replace(**changes).checked()
        daemon = self.daemons[name] = await Daemon(config).__aenter__()
        udp, send = daemon.driver.udp, daemon.driver.udp.send

        def through_the_air(data, to):
            if (name, self.names.get(to.port)) not in self.cut:
                self.carry(lambda: udp.socket.fileno() < 0 or send(data, to))

        udp.send = through_the_air
        self._restate()

    async def stop(self, name, goodbye=True):
        daemon = self.daemons.pop(name)
        if not goodbye:
            daemon.driver.udp.send = lambda data, to: None
        await daemon.__aexit__()
        self._restate()

    def set_cut(self, *directions):
        self.cut = set(directions)
        self._restate()

    def _restate(self):
        self.topology = self.wiring.copy()
        for a, b in self.wiring.links():
            if {(a, b), (b, a)} & self.cut:
                self.topology.remove_link(a, b)
        for name in set(self.wiring.nodes) - set(self.daemons):
            self.topology.remove_node(name)

    async def pulse(self, name):
        return pulse(self.node(name))

    async def status(self, name):
        return self.daemons[name].status()

    def died(self, name):
        return None

    async def verdict(self, timeout=60, **options):
        shared = {key: self.settings[key] for key in ("mode", "score") if key in self.settings}
        return await collect(self, self.topology, timeout=timeout, hold=0.2, **shared, **options)

    async def verify(self, **options):
        verdict = await self.verdict(**options)
        assert verdict.converged, "\n".join(map(str, verdict.mismatches[:20]))
        return verdict.statuses

    def total(self, counter):
        return sum(self.node(name).journal.counters[counter] for name in self.daemons)


@pytest.fixture
def claims():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def folder(claims):
    return Path(claims.enter_context(host.socket_directory()))


@pytest.fixture
async def mesh(folder, claims):
    made, faults = [], []
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: faults.append(context))

    async def make(topology, start=True, **settings):
        made.append(
            Mesh(topology, folder, host.claim_ports(len(topology.nodes), claims), **settings)
        )
        for name in topology.nodes if start else ():
            await made[-1].start(name)
        return made[-1]

    yield make
    for network in made:
        for name in list(network.daemons):
            await network.stop(name, goodbye=False)
    assert not faults


@pytest.fixture
def hosts(folder):
    require(os.geteuid() == 0 and shutil.which("ip"), "needs root and iproute2")
    made = Hosts(folder)
    yield made
    for node in made.nodes.values():
        node.kill()
        node.wait()
    for name in made.made:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.fixture(scope="session")
def pyz(tmp_path_factory):
    return build(tmp_path_factory.mktemp("dist"))


@pytest.fixture
def router(pyz, folder):
    with closing(Router(pyz, folder)) as made:
        yield made
