"""Configured peers: from what the user wrote to the address that the node talks to."""

import asyncio
import socket

from meshnode.errors import ConfigError
from meshnode.protocol import Address, LinkType
from meshnode.runtime.driver import Driver, log
from meshnode.values import HostPort, Peer, TypedPeer, host_port


class Peers:
    def __init__(self, driver: Driver, peers: tuple[Peer | TypedPeer, ...]) -> None:
        self._driver = driver
        self._costs = {peer.address: peer.cost for peer in peers}
        self._kinds: dict[HostPort, LinkType] = {
            peer.address: peer.kind if isinstance(peer, TypedPeer) else "wired" for peer in peers
        }
        self.addresses: dict[HostPort, Address] = {}
        self._unplugged: set[HostPort] = set()
        self._tasks: list[asyncio.Task[None]] = []
        numeric = {peer: self._numeric(peer) for peer in self._costs}
        for peer, address in numeric.items():
            if address:
                self._point(peer, address)
            else:
                self._tasks.append(asyncio.create_task(self._follow_name(peer)))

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

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()

    def _numeric(self, peer: HostPort) -> Address | None:
        udp = self._driver.udp
        try:
            family, *_, found = socket.getaddrinfo(
                peer.host.encode(), peer.port, flags=socket.AI_NUMERICHOST
            )[0]
        except socket.gaierror:
            return None
        if udp.family not in (socket.AF_UNSPEC, family):
            raise ConfigError(
                f"peer {peer} cannot be reached from {udp.local}: IPv4 and IPv6 differ"
            )
        if family == socket.AF_INET6 and str(found[0]).startswith("fe80:"):
            raise ConfigError(f"peer {peer} is link-local; name its interface with --interface")
        return udp.address_of(found)

    def _point(self, peer: HostPort, address: Address) -> None:
        node, now = self._driver.node, self._driver.clock()
        former, self.addresses[peer] = self.addresses.get(peer), address
        if former and former not in self.addresses.values():
            node.remove_peer(former, now, "its name moved")
        if peer in self._unplugged:
            node.remove_peer(address, now, "its carrier was taken down")
        else:
            node.add_peer(address, self._costs[peer], now, self._kinds[peer])
        self._driver.flush()

    async def _follow_name(self, peer: HostPort) -> None:
        """Look the name up whenever its link is down, since the peer may have moved."""
        node, udp = self._driver.node, self._driver.udp
        complained = False
        while True:
            if not node.has_link(self.addresses.get(peer)):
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
