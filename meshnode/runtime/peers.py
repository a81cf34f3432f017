"""Configured peers: from what the user wrote to the address that the node talks to."""

import asyncio
import socket
from collections.abc import Callable
from operator import countOf

from meshnode.errors import ConfigError
from meshnode.protocol import Address, LinkType
from meshnode.runtime.driver import Driver, log
from meshnode.values import HostPort, Peer, TypedPeer, host_port


class Peers:
    def __init__(
        self,
        driver: Driver,
        peers: tuple[Peer | TypedPeer, ...],
        on_change: Callable[[], None] = lambda: None,
    ) -> None:
        """`on_change` is called when the interface of a link-local peer has come or gone."""
        self._driver = driver
        self._on_change = on_change
        self._given: dict[HostPort, Peer | TypedPeer] = {}
        self._costs: dict[HostPort, int] = {}
        self.addresses: dict[HostPort, Address] = {}
        self._unplugged: set[HostPort] = set()
        self._tasks: dict[HostPort, asyncio.Task[None]] = {}
        self._scoped: dict[HostPort, Address] = {}  # the link-local peers
        self._indexes: dict[str, int] = {}  # of their interfaces; 0 for one that is missing
        self._timer: asyncio.TimerHandle | None = None
        self.configure(peers)

    def check(self, peers: tuple[Peer | TypedPeer, ...]) -> None:
        """Raise the ConfigError that `configure` would, and change nothing."""
        for peer in peers:
            self._numeric(peer.address)

    def configure(self, peers: tuple[Peer | TypedPeer, ...]) -> None:
        """Have exactly these peers. On ConfigError nothing has changed.

        A peer that is given as before is not touched, and keeps a cost that was set meanwhile.
        """
        numeric = {peer.address: self._numeric(peer.address) for peer in peers}
        former, self._given = self._given, {peer.address: peer for peer in peers}
        for peer, given in self._given.items():
            if given == former.get(peer):
                continue
            self._costs[peer] = given.cost
            address = numeric[peer] or self.addresses.get(peer)
            if address and address.interface:
                self._scoped[peer] = address
            elif address:
                self._point(peer, address)
            elif peer not in self._tasks:
                self._tasks[peer] = asyncio.create_task(self._follow_name(peer))
        for peer in former.keys() - self._given.keys():
            if task := self._tasks.pop(peer, None):
                task.cancel()
            del self._costs[peer]
            self._scoped.pop(peer, None)
            self._unplugged.discard(peer)
            self._drop(peer, "no longer a peer")
        self._follow_interfaces()

    def find(self, text: object) -> HostPort:
        if (peer := host_port(text)) not in self._costs:
            raise ValueError(f"{peer} is not a peer of this node")
        return peer

    def name_of(self, address: Address) -> str | None:
        return next((str(peer) for peer, at in self.addresses.items() if at == address), None)

    def set_cost(self, peer: HostPort, cost: int) -> None:
        self._costs[peer] = cost
        if peer in self.addresses:
            self._point(peer, self.addresses[peer])

    def set_carrier(self, peer: HostPort, present: bool) -> None:
        (self._unplugged.discard if present else self._unplugged.add)(peer)
        if peer in self.addresses:
            self._point(peer, self.addresses[peer])

    def warnings(self) -> list[str]:
        return [
            f"the interface of peer {peer} is missing"
            for peer in self._scoped
            if peer not in self.addresses
        ]

    def close(self) -> None:
        for task in self._tasks.values():
            task.cancel()
        if self._timer:
            self._timer.cancel()

    def _numeric(self, peer: HostPort) -> Address | None:
        udp = self._driver.udp
        host, _, interface = peer.host.partition("%")
        family: int
        try:
            family, *_, found = socket.getaddrinfo(
                host.encode(), peer.port, flags=socket.AI_NUMERICHOST
            )[0]
        except socket.gaierror:
            family, found = socket.AF_UNSPEC, ("", 0)
        link_local = family == socket.AF_INET6 and str(found[0]).startswith("fe80:")
        if link_local and not 0 < len(interface.encode()) <= 15:
            example = HostPort(f"{host}%eth0", peer.port)
            raise ConfigError(f"peer {peer} is link-local; name its interface, as in {example}")
        if interface and not link_local:
            raise ConfigError(f"peer {peer}: only a link-local IPv6 address takes an interface")
        if family == socket.AF_UNSPEC:
            return None
        if udp.family not in (socket.AF_UNSPEC, family):
            raise ConfigError(
                f"peer {peer} cannot be reached from {udp.local}: IPv4 and IPv6 differ"
            )
        return udp.address_of(found)._replace(interface=interface)

    def _point(self, peer: HostPort, address: Address) -> None:
        node, now = self._driver.node, self._driver.clock()
        if self.addresses.get(peer) != address:
            self._drop(peer, "its name moved")
        self.addresses[peer] = address
        if peer in self._unplugged:
            node.remove_peer(address, now, "its carrier was taken down")
        else:
            given = self._given[peer]
            kind: LinkType = given.kind if isinstance(given, TypedPeer) else "wired"
            node.add_peer(address, self._costs[peer], now, kind)
        self._driver.flush()

    def _drop(self, peer: HostPort, why: str) -> None:
        address = self.addresses.pop(peer, None)
        if address and address not in self.addresses.values():
            self._driver.node.remove_peer(address, self._driver.clock(), why)
            self._driver.flush()

    def _follow_interfaces(self) -> None:
        """Look for the interfaces of link-local peers once per hello: tunnels come and go."""
        former = self._indexes
        self._indexes = indexes = {
            at.interface: _index(at.interface) for at in self._scoped.values()
        }
        if indexes != former:
            self._driver.udp.set_scopes({name: index for name, index in indexes.items() if index})
        for peer, address in self._scoped.items():
            index = indexes[address.interface]
            if index != former.get(address.interface):
                self._drop(peer, f"its interface {'changed' if index else 'is missing'}")
                if not index:
                    log.warning("the interface of peer %s is missing; waiting for it", peer)
            if index:  # each time, since `--interface` ends all links when the carrier goes
                self._point(peer, address)
        if self._timer:
            self._timer.cancel()
        if indexes:
            hello = self._driver.node.settings.timing.hello
            self._timer = asyncio.get_running_loop().call_later(hello, self._follow_interfaces)
        if former and indexes != former:
            self._on_change()

    async def _follow_name(self, peer: HostPort) -> None:
        """Look the name up whenever its link is down, since the peer may have moved.

        Another peer may have moved to its former address, and then the link there is that one's.
        """
        node, udp = self._driver.node, self._driver.udp
        complained = False
        while True:
            address = self.addresses.get(peer)
            if not node.has_link(address) or countOf(self.addresses.values(), address) > 1:
                try:
                    found = await asyncio.get_running_loop().getaddrinfo(
                        peer.host, peer.port, family=udp.family, type=socket.SOCK_DGRAM
                    )
                except (OSError, UnicodeError) as error:
                    if not complained:
                        log.warning("cannot resolve peer %s, and will keep trying: %s", peer, error)
                    complained = True
                else:
                    complained = False
                    # Both ends must prefer the same family, so IPv4 comes first everywhere.
                    addresses = [udp.address_of(info[4]) for info in sorted(found)]
                    if self.addresses.get(peer) not in addresses:
                        self._point(peer, addresses[0])
            await asyncio.sleep(node.settings.timing.hello)


def _index(interface: str) -> int:
    try:
        return socket.if_nametoindex(interface)
    except OSError:
        return 0
