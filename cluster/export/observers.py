"""How the collector of an exported file reaches the nodes."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from cluster.containers.node import CONTROLS, dns_name, socket_name
from cluster.topology import Topology
from cluster.verify.address import Address, NoAnswer, parse_address


class BySocket:
    """Asks the control sockets in a shared volume."""

    def __init__(self, topology: Topology) -> None:
        self._addresses = {
            node: parse_address(f"{CONTROLS}/{socket_name(number)}")
            for number, node in enumerate(topology.nodes)
        }

    async def pulse(self, node: str) -> dict[str, Any] | None:
        return await _ask(self._addresses[node], "pulse")

    async def status(self, node: str) -> dict[str, Any] | None:
        return await _ask(self._addresses[node], "status")

    def died(self, node: str) -> str | None:
        return None


class ByName:
    """Asks each service by HTTP, and follows its task when that moves.

    The name of a service without a task is slow to fail. So that this delays no other node, each
    lookup has a thread to itself, and an address is kept for as long as the node answers there.
    """

    def __init__(self, topology: Topology, port: int) -> None:
        self._names = {node: dns_name(number, node) for number, node in enumerate(topology.nodes)}
        self._port = port
        self._addresses: dict[str, Address] = {}
        self._resolver = ThreadPoolExecutor(len(self._names) or 1)

    async def pulse(self, node: str) -> dict[str, Any] | None:
        return await self._ask(node, "pulse")

    async def status(self, node: str) -> dict[str, Any] | None:
        return await self._ask(node, "status")

    def died(self, node: str) -> str | None:
        return None

    async def _ask(self, node: str, command: str) -> dict[str, Any] | None:
        # Taken out first, so that a question that is cancelled forgets it too.
        address = self._addresses.pop(node, None) or await self._look_up(node)
        answer = await _ask(address, command) if address else None
        if not address or answer is None or answer.get("id", node) != node:
            return None  # another task may have been given the address
        self._addresses[node] = address
        return answer

    async def _look_up(self, node: str) -> Address | None:
        try:
            host = await asyncio.get_running_loop().run_in_executor(
                self._resolver, socket.gethostbyname, self._names[node]
            )
        except OSError:
            return None
        return parse_address(f"{host}:{self._port}")


async def _ask(address: Address, command: str) -> dict[str, Any] | None:
    try:
        return await address.ask(command)
    except NoAnswer:
        return None
