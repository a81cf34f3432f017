"""Whether this code would start with these settings, asked beside the node that it will replace.

It opens only what that node does not hold, and sends and changes nothing.
"""

import json
from typing import Any

from meshnode.config import Config
from meshnode.keyfile import read_keys
from meshnode.runtime.control import ControlSocket
from meshnode.runtime.daemon import load_parts
from meshnode.runtime.driver import Driver
from meshnode.runtime.handover import Places, places
from meshnode.runtime.peers import Peers
from meshnode.runtime.udp import Udp, everywhere
from meshnode.values import HostPort


async def run(config: Config, held: Places) -> None:
    """Raise NodeError, or print the places."""
    wanted = places(config)
    if config.key_file:
        read_keys(config.key_file)
    load_parts(config)
    if config.install_routes:
        from meshnode.runtime.kernel.installer import check_permission

        check_permission(config.route_table)
    if wanted["control"] != held["control"]:
        ControlSocket(config.control).close()
    if config.http:
        from meshnode.runtime.http import listen

        listen(_beside(config.http, held["http"])).close()
    if config.babeld_socket:
        from meshnode.runtime.babeld import read_babeld_config

        read_babeld_config(config.babeld_config)
    udp = Udp(_beside(config.listen or everywhere(), held["udp"]))
    driver = Driver(config.settings(), udp, held=True)
    Peers(driver, ()).check(config.peer)
    udp.close()
    print(json.dumps(wanted))


def _beside(address: HostPort, held: list[Any] | None) -> HostPort:
    """The running node's port will be free, so any other stands in for it."""
    return HostPort(address.host, 0) if held and held[1] == address.port else address
