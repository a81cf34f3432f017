"""A running node: the core and everything around it, opened and closed together.

Parts that are off by default are imported only when they are on.
"""

from contextlib import AsyncExitStack
from importlib import import_module
from random import Random
from typing import TYPE_CHECKING, Any, Self

from meshnode import __version__, values
from meshnode.config import Config
from meshnode.core import COMPILED
from meshnode.cost import parse_cost
from meshnode.errors import ConfigError, NodeError
from meshnode.protocol import Address
from meshnode.protocol.status import pulse, status
from meshnode.runtime.control import Command, ControlSocket, SlowCommand
from meshnode.runtime.driver import Driver, log
from meshnode.runtime.handover import Handover
from meshnode.runtime.impairment import Impairment
from meshnode.runtime.peers import Peers
from meshnode.runtime.udp import Udp

if TYPE_CHECKING:
    from meshnode.runtime.babeld import Babeld
    from meshnode.runtime.http import HttpServer
    from meshnode.runtime.kernel.follower import Follower
    from meshnode.runtime.kernel.installer import Installer
    from meshnode.runtime.kernel.interfaces import Interfaces
    from meshnode.runtime.kernel.redistributor import Redistributor

Json = dict[str, Any]


RELOADED = ("peer", "interface", "announce", "redistribute", "accept", "accept_default", "key_file")
"""The settings that a running node can change. Any other needs a restart."""

KERNEL_PARTS = {
    "interface": "interfaces",
    "redistribute": "redistributor",
    "install_routes": "installer",
    "follow_kernel": "follower",
}
"""The module of kernel/ that a setting loads."""


def load_parts(config: Config) -> None:
    """Raise NodeError if a part cannot run here, as when an upgrade has replaced its file."""
    for setting, module in KERNEL_PARTS.items():
        if getattr(config, setting):
            try:
                import_module(f"meshnode.runtime.kernel.{module}")
                from meshnode.runtime.kernel.netlink import Netlink

                Netlink().close()
            except (ImportError, OSError) as error:
                raise NodeError(f"cannot use {setting.replace('_', '-')}: {error}") from None


class Daemon:
    """Use as `async with Daemon(config) as daemon`. Many can share one event loop."""

    def __init__(self, config: Config, former: Handover | None = None) -> None:
        self.config = config
        self.installer: Installer | None = None
        self.interfaces: Interfaces | None = None
        self.redistributor: Redistributor | None = None
        self.follower: Follower | None = None
        self.babeld: Babeld | None = None
        self.http: HttpServer | None = None
        self.needs_restart: list[str] = []
        """The settings that the last reload could not apply."""
        self.afresh: str | None = "its id, mode or address has changed"
        """After a restart, why the former sessions do not carry on. None if they do."""
        self.commands: dict[str, Command] = {
            "pulse": lambda _: pulse(self.driver.node),
            "status": lambda _: self.status(),
            "cost": self._set_cost,
            "impair": self._impair,
        }
        self.slow_commands: dict[str, SlowCommand] = {}
        self._former = former or Handover({})
        self._impairment = Impairment(config.loss, Random())

    async def __aenter__(self) -> Self:
        config = self.config
        async with AsyncExitStack() as self._stack:
            self._open_node()
            self._open_kernel()
            self._open_services()
            self.driver.release()
            await self.control.serve(self.commands, self.slow_commands)
            opened = self._stack.pop_all()
        self._stack = opened
        log.info(
            "meshnode %s: node %r is listening on %s, with its control socket at %s",
            *(__version__, config.id, self.driver.udp.local, self.control.path),
        )
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self._stack.aclose()

    def _open_node(self) -> None:
        config, former, stack = self.config, self._former, self._stack
        inherited = former.take_socket("udp", config)
        udp = Udp(config.listen, inherited.detach() if inherited else None)
        self.driver = Driver(config.settings(), udp, held=True)
        stack.callback(self.driver.close)
        if state := former.take_state():
            try:
                self.driver.node.resume(state, self.driver.clock())
                self.afresh = None
            except ValueError as error:
                self.afresh = f"the saved state does not fit, since {error}"
                log.warning("starting afresh: %s", self.afresh)
        self.load_keys()
        self.control = ControlSocket(config.control, former.take_socket("control", config))
        stack.callback(self.control.close)
        self.peers = Peers(self.driver, config.peer, self._links_changed)
        stack.callback(self.peers.close)
        if config.loss:
            self.driver.drops = self._drops

    def _open_kernel(self) -> None:
        config, stack = self.config, self._stack
        self._follow_interfaces(config)  # first, since routes name them
        self._announce(config)
        if config.install_routes:
            from meshnode.runtime.kernel.installer import Installer

            self.installer = Installer(self.driver, config)
            stack.callback(self.installer.close)
        if config.follow_kernel:
            from meshnode.runtime.kernel.follower import Follower

            self.follower = Follower(self.driver, config.route_table)
            stack.callback(self.follower.close)

    def _open_services(self) -> None:
        config, former, stack = self.config, self._former, self._stack
        if config.babeld_socket:
            from meshnode.runtime.babeld import Babeld

            self.babeld = Babeld(
                self.driver, config.babeld_socket, config.babeld_config, config.babeld_force
            )
            stack.push_async_callback(self.babeld.restore)
            if former.babeld:
                self.babeld.resume(former.babeld)
        listener = former.take_socket("http", config)
        if config.http:
            from meshnode.runtime.http import HttpServer, node_pages

            node = self.driver.node
            pages = node_pages(self.status, lambda: pulse(node), lambda: node.degree)
            self.http = HttpServer(config.http, pages, listener)
            stack.push_async_callback(self.http.close)
            log.info("serving metrics and status at http://%s", self.http.local)

    def _follow_interfaces(self, config: Config) -> None:
        if self.interfaces:
            self.interfaces.configure(config.interface)
        elif config.interface:
            from meshnode.runtime.kernel.interfaces import Interfaces

            self.interfaces = Interfaces(self.driver, config.interface, self._links_changed)
            self._stack.callback(self.interfaces.close)

    def _announce(self, config: Config) -> None:
        if self.redistributor:
            self.redistributor.configure(config)
        elif config.redistribute:
            from meshnode.runtime.kernel.redistributor import Redistributor

            self.redistributor = Redistributor(self.driver, config)
            self._stack.callback(self.redistributor.close)
        else:
            self.driver.node.set_prefixes(config.announce, self.driver.clock())

    def descriptors(self) -> dict[str, int]:
        """The sockets that a restart hands on."""
        held = {"udp": self.driver.udp.socket.fileno(), "control": self.control.descriptor}
        return held | ({"http": self.http.descriptor} if self.http else {})

    def configure(self, wanted: Config) -> list[str]:
        """Apply what a running node can, and name what changed. On NodeError nothing has."""
        differing = [k for k in Config._fields if getattr(wanted, k) != getattr(self.config, k)]
        changed = [key for key in differing if key in RELOADED]
        waiting = [key.replace("_", "-") for key in differing if key not in RELOADED]
        try:
            config = self.config._replace(**{k: getattr(wanted, k) for k in changed}).checked()
            self.peers.check(config.peer)
        except ConfigError as error:
            hint = f"; run `meshnode restart` to change {', '.join(waiting)}" * bool(waiting)
            raise ConfigError(f"{error}{hint}") from None
        load_parts(config)
        keys = self.driver.node.keys
        self._use_keys(config.key_file)  # the last step that can refuse
        if keys != self.driver.node.keys and "key_file" not in changed:
            changed.append("keys")
        self.config, self.needs_restart = config, waiting
        self.peers.configure(config.peer)
        self._follow_interfaces(config)
        self._announce(config)
        if self.installer:
            self.installer.configure(config)
        self.driver.flush()
        return [key.replace("_", "-") for key in changed]

    def load_keys(self) -> None:
        """Read the key file, if there is one. On ConfigError the former keys stay."""
        self._use_keys(self.config.key_file)

    def _use_keys(self, path: str | None) -> None:
        if not path:
            self.driver.node.keys = None
            return
        from meshnode.keyfile import is_exposed, read_keys

        self.driver.node.keys = keys = read_keys(path)
        log.info("authenticating with %d key(s) from %s", len(keys), path)
        if is_exposed(path):
            log.warning("every user can read %s; run chmod o-r on it", path)

    def status(self) -> Json:
        answer = status(self.driver.node, self.driver.clock())
        answer["core"] = "compiled" if COMPILED else "python"
        if self.needs_restart:
            waiting = ", ".join(self.needs_restart)
            answer["warnings"].append(f"these settings need `meshnode restart`: {waiting}")
        answer["warnings"] += self.peers.warnings()
        if self.installer:
            answer["warnings"] += self.installer.warnings()
        if self.interfaces:
            answer["warnings"] += self.interfaces.warnings()
        if self.redistributor:
            answer["warnings"] += self.redistributor.warnings()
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
