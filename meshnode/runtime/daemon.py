"""A running node: the core and everything around it, opened and closed together."""

from contextlib import ExitStack
from typing import Any, Self

from meshnode import __version__, values
from meshnode.config import Config
from meshnode.cost import parse_cost
from meshnode.protocol.status import pulse, status
from meshnode.runtime.control import ControlSocket
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.peers import Peers
from meshnode.runtime.udp import Udp


class Daemon:
    """Use as `async with Daemon(config) as daemon`. Many can share one event loop."""

    def __init__(self, config: Config) -> None:
        self.config = config

    async def __aenter__(self) -> Self:
        config = self.config
        with ExitStack() as stack:
            self.driver = Driver(config.settings(), Udp(config.listen))
            stack.callback(self.driver.close)
            control = ControlSocket(config.control)
            stack.callback(control.close)
            self.peers = Peers(self.driver, config.peer)
            stack.callback(self.peers.close)
            await control.serve(
                {
                    "pulse": lambda _: pulse(self.driver.node),
                    "status": lambda _: self.status(),
                    "cost": self._set_cost,
                }
            )
            self._stack = stack.pop_all()
        log.info(
            "meshnode %s: node %r is listening on %s, with its control socket at %s",
            *(__version__, config.id, self.driver.udp.local, control.path),
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._stack.close()

    def status(self) -> dict[str, Any]:
        return status(self.driver.node, self.driver.clock())

    def _set_cost(self, request: dict[str, Any]) -> dict[str, Any]:
        cost = parse_cost(request.get("cost", ""))
        self.peers.set_cost(values.host_port(request.get("peer")), cost)
        return {}
