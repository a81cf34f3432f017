"""A running node: the core and everything around it, opened and closed together.

Parts that are off by default are imported only when they are on.
"""

from contextlib import AsyncExitStack
from random import Random
from typing import TYPE_CHECKING, Any, Self

from meshnode import __version__, values
from meshnode.config import Config
from meshnode.cost import parse_cost
from meshnode.protocol import Address
from meshnode.protocol.status import pulse, status
from meshnode.runtime.control import ControlSocket
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.impairment import Impairment
from meshnode.runtime.peers import Peers
from meshnode.runtime.udp import Udp

if TYPE_CHECKING:
    from meshnode.runtime.babeld import Babeld
    from meshnode.runtime.kernel.follower import Follower
    from meshnode.runtime.kernel.installer import Installer
    from meshnode.runtime.kernel.interfaces import Interfaces

Json = dict[str, Any]


class Daemon:
    """Use as `async with Daemon(config) as daemon`. Many can share one event loop."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.installer: Installer | None = None
        self.interfaces: Interfaces | None = None
        self.follower: Follower | None = None
        self.babeld: Babeld | None = None
        self._impairment = Impairment(config.loss, Random())

    async def __aenter__(self) -> Self:
        config = self.config
        async with AsyncExitStack() as stack:
            self.driver = Driver(config.settings(), Udp(config.listen))
            stack.callback(self.driver.close)
            self.load_keys()
            control = ControlSocket(config.control)
            stack.callback(control.close)
            self.peers = Peers(self.driver, config.peer, self._links_changed)
            stack.callback(self.peers.close)
            if config.loss:
                self.driver.drops = self._drops
            if config.install_routes:
                from meshnode.runtime.kernel.installer import Installer

                self.installer = Installer(self.driver, config)
                stack.callback(self.installer.close)
            if config.interface:
                from meshnode.runtime.kernel.interfaces import Interfaces

                self.interfaces = Interfaces(self.driver, config.interface, self._links_changed)
                stack.callback(self.interfaces.close)
            if config.follow_kernel:
                from meshnode.runtime.kernel.follower import Follower

                self.follower = Follower(self.driver, config.route_table)
                stack.callback(self.follower.close)
            if config.babeld_socket:
                from meshnode.runtime.babeld import Babeld

                self.babeld = Babeld(
                    self.driver, config.babeld_socket, config.babeld_config, config.babeld_force
                )
                stack.push_async_callback(self.babeld.restore)
            if config.http:
                from meshnode.runtime.http import HttpServer, node_pages

                node = self.driver.node
                pages = node_pages(self.status, lambda: pulse(node), lambda: node.degree)
                http = HttpServer(config.http, pages)
                stack.push_async_callback(http.close)
                log.info("serving metrics and status at http://%s", http.local)
            await control.serve(
                {
                    "pulse": lambda _: pulse(self.driver.node),
                    "status": lambda _: self.status(),
                    "cost": self._set_cost,
                    "impair": self._impair,
                }
            )
            self._stack = stack.pop_all()
        log.info(
            "meshnode %s: node %r is listening on %s, with its control socket at %s",
            *(__version__, config.id, self.driver.udp.local, control.path),
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()

    def load_keys(self) -> None:
        """Read the key file, if there is one. On ConfigError the former keys stay."""
        if path := self.config.key_file:
            from meshnode.keyfile import is_exposed, read_keys

            self.driver.node.keys = keys = read_keys(path)
            log.info("authenticating with %d key(s) from %s", len(keys), path)
            if is_exposed(path):
                log.warning("every user can read %s; run chmod o-r on it", path)

    def status(self) -> Json:
        answer = status(self.driver.node, self.driver.clock())
        answer["warnings"] += self.peers.warnings()
        if self.installer:
            answer["warnings"] += self.installer.warnings()
        if self.interfaces:
            answer["warnings"] += self.interfaces.warnings()
        if self.follower:
            answer["following"] = self.follower.report()
            answer["warnings"] += self.follower.warnings()
            if idle := [key for key, n in answer["network"].items() if n["routed_load"] is None]:
                answer["warnings"].append(
                    f"routed_load is too low: {len(idle)} node(s), such as {idle[0]!r}, "
                    "run without --follow-kernel"
                )
        if self.babeld:
            answer["babeld_hello_rate"] = self.babeld.rate
            answer["warnings"] += filter(None, [self.babeld.trouble])
        return answer

    def _links_changed(self) -> None:
        if self.installer:  # the kernel drops the routes over an interface that goes down
            self.installer.audit()

    def _interface(self, request: Json) -> tuple["Interfaces", str]:
        name = values.text(request["interface"])
        if self.interfaces is None or not self.interfaces.knows(name):
            raise ValueError(f"{name!r} is not an interface of this node")
        return self.interfaces, name

    def _set_cost(self, request: Json) -> Json:
        cost = parse_cost(request.get("cost", ""))
        if "interface" in request:
            interfaces, name = self._interface(request)
            interfaces.set_cost(name, cost)
        else:
            self.peers.set_cost(self.peers.find(request.get("peer")), cost)
        return {}

    def _impair(self, request: Json) -> Json:
        share = values.number(0, 1)
        shares = {key: share(request[key]) for key in ("loss", "quality") if key in request}
        if "carrier" in request:
            peer = self.peers.find(request.get("peer"))
            self.peers.set_carrier(peer, values.switch(request["carrier"]))
        elif not shares:
            raise ValueError("impair needs loss, quality or carrier")
        if shares:
            if "interface" in request:
                name = self._interface(request)[1]
            else:
                name = str(self.peers.find(request.get("peer")))
            if "loss" in shares:
                self._impairment.losses[name] = shares["loss"]
            if "quality" in shares:
                self._impairment.qualities[name] = shares["quality"]
            self.driver.drops = self._drops
        return {}

    def _drops(self, to: Address) -> bool:
        impairment, name = self._impairment, None
        if impairment.losses or impairment.qualities:
            on_interface = self.interfaces and self.interfaces.wanted_as(to.interface)
            if to.interface in impairment.losses or to.interface in impairment.qualities:
                on_interface = to.interface  # its own name beats the pattern that it matches
            name = on_interface or self.peers.name_of(to)
        return impairment.drops(name, to)
