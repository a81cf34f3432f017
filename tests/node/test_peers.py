"""Changing the peers of a running node, and handing its socket on."""

import os
import select
import socket
from contextlib import closing

import pytest

from cluster.topology import load_topology
from meshnode.cost import UNIT
from meshnode.errors import ConfigError, NodeError
from meshnode.runtime.udp import Udp
from meshnode.values import HostPort, Peer, peer
from tests.node.conftest import until


async def test_configure_touches_only_what_changed(mesh):
    net = await mesh(load_topology("ring:3"))
    a, b, c = net.topology.nodes
    await net.verify()
    peers, links = net.daemons[a].peers, net.node(a).sensing.links
    kept = links[peers.addresses[net.address(b)]]

    for bad, cause in {
        "[fe80::1]:7436": r"name its interface, as in \[fe80::1%eth0\]:7436",
        "[fd00::1%lo]:7436": "only a link-local",
        "[::1]:7436": "IPv4 and IPv6 differ",
    }.items():
        with pytest.raises(ConfigError, match=cause):
            peers.configure((peer(bad),))
    assert len(links) == 2

    peers.set_cost(net.address(b), 5 * UNIT)
    peers.configure((Peer(net.address(b)),))
    assert list(links.values()) == [kept] and kept.cost == 5 * UNIT
    peers.configure((Peer(net.address(b), 2 * UNIT), peer(f"localhost:{net.ports[c]}")))
    await until(lambda: len(links) == 2)
    assert links[kept.address] is kept and kept.cost == 2 * UNIT


def test_an_inherited_socket_keeps_its_port_and_what_waits_in_it():
    with closing(Udp(HostPort("127.0.0.1", 0))) as old:
        old.socket.sendto(b"meanwhile", old.local)
        descriptor = os.dup(old.socket.fileno())
    with closing(Udp(None, descriptor)) as new:
        heard = []
        select.select([new.socket], [], [], 10)
        new.drain(lambda data, source: heard.append(data))
        assert (new.local, heard) == (old.local, [b"meanwhile"])
    with socket.socket() as stream, pytest.raises(NodeError, match="not a UDP socket"):
        Udp(None, stream.fileno())


async def test_a_name_is_followed_when_another_peer_takes_its_address(mesh, monkeypatch):
    net = await mesh(load_topology("ring:3"))
    a, b, c = net.topology.nodes
    ports, real = {"first": net.ports[b]}, socket.getaddrinfo

    def look_up(host, port, *arguments, **options):
        if host in ports:
            host, port = "127.0.0.1", ports[host]
        return real(host, port, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    peers, links = net.daemons[a].peers, net.node(a).sensing.links
    peers.configure((peer("first:1"),))
    await until(lambda: len(links) == 1)
    ports.update(first=net.ports[c], second=net.ports[b])
    peers.configure((peer("first:1"), peer("second:1")))
    await until(lambda: {address.port for address in links} == {net.ports[b], net.ports[c]})
