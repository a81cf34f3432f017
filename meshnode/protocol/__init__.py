"""The protocol, with no socket, clock or global randomness.

Datagrams and the time go in; datagrams and events come out. `Node` is the whole surface.
"""

from meshnode.protocol.node import Node
from meshnode.protocol.session.beacons import BEACON_GROUP
from meshnode.protocol.session.link import Address
from meshnode.protocol.session.pricing import DOUBT
from meshnode.protocol.settings import LINK_TYPES, LinkType, Settings, Timing

__all__ = [
    "BEACON_GROUP",
    "DOUBT",
    "LINK_TYPES",
    "Address",
    "LinkType",
    "Node",
    "Settings",
    "Timing",
]
