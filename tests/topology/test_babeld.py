"""A network from one dump per router."""

import os
import shutil
import socket
import time
from pathlib import Path

import pytest

from cluster.backends import host
from cluster.backends.child import Child
from cluster.backends.daemons import babeld
from cluster.backends.wiring import Wiring
from cluster.errors import InputError
from cluster.topology import load_topologies
from tests.conftest import require
from tests.reference.helpers import network
from tests.topology.test_readers import costs
from tests.topology.test_samples import links


def dump(name, own, *neighbours, more=""):
    lines = [f"BABEL 1.0\nhost {name}\nmy-id id-{name}\nok"]
    lines.append(f"add interface wlan0 up true ipv6 fe80::{own}")
    lines += [f"add neighbour {n} address fe80::{n} if wlan0 cost {c}" for n, c in neighbours]
    return "\n".join([*lines, more, "ok\n"])


def test_repeated_addresses_lost_neighbours_and_missing_dumps(load):
    route = "add route 1 prefix ::/0 from ::/0 id id-x metric 96 refmetric 0 via fe80::9 if wlan0"
    topology = load(
        dump("a", 1, (2, 96), (8, 65535))
        + dump("b", 2, (1, 256), (3, 65535))
        + dump("c", 3, (1, 300))
        + dump("d", 1, (3, 300), (9, 96), more=route)
    )
    assert costs(topology) == links("a b 96 256, c d 300, d id-x 96")
    assert topology.gateways == {"id-x"}
    assert "no dump for 1 of the neighbours" in topology.notices[0]


@pytest.fixture
def folder():
    with host.socket_directory() as path:
        yield Path(path)


@pytest.mark.parametrize("announcing", [True, False])
def test_dumps_of_real_routers_give_their_network(request, folder, tmp_path, announcing):
    present = os.geteuid() == 0 and all(map(shutil.which, ("ip", "babeld")))
    require(present, "needs root, iproute2 and babeld")
    real = network("a b, b c 2, c a, c d 3")
    real.costs["d"]["c"] = real.costs["a"]["b"]
    wiring = Wiring(real, os.urandom(4).hex())
    wiring.check_host()
    request.addfinalizer(wiring.remove)
    wiring.build()

    def launch(node):
        [command] = babeld(wiring, node, folder / node)
        config = folder / f"{node}.conf"
        if not announcing:  # then only addresses tell who a neighbour is
            config.write_text(config.read_text().replace("/128 allow", "/128 deny"))
        child = Child(command, os.environ, folder / f"{node}.log")
        request.addfinalizer(lambda: (child.kill(), child.reap()))

    def collect():
        ids = {}
        for node in real.nodes:
            with socket.socket(socket.AF_UNIX) as control:
                control.connect(f"{folder / node}.babeld")
                control.sendall(b"dump\nquit\n")
                text = control.makefile().read()
            (tmp_path / node).write_text(text)
            ids[text.partition("my-id ")[2].split()[0]] = node
        topology = load_topologies([str(tmp_path / node) for node in real.nodes])
        return {(ids.get(a), ids.get(b)): cost for (a, b), cost in costs(topology).items()}

    wiring.in_each(real.nodes, launch)
    expected = {way: 96 * cost for way, cost in costs(real).items()}
    found, deadline = None, time.monotonic() + 60
    while found != expected and time.monotonic() < deadline:
        time.sleep(0.2)
        try:
            found = collect()
        except (OSError, InputError) as error:
            found = error
    assert found == expected
