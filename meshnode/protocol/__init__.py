"""The protocol, with no socket, clock or global randomness.

Datagrams and the time go in; datagrams and events come out. `Node` is the whole surface.
"""

from meshnode.protocol.node import Node
from meshnode.protocol.session.link import Address
from meshnode.protocol.settings import Settings, Timing

__all__ = ["Address", "Node", "Settings", "Timing"]
