"""What a metric may look at: the state of one node, and nothing else."""

from typing import TYPE_CHECKING, Protocol

from meshnode.protocol.metrics.dance import Dance
from meshnode.protocol.metrics.two_hop import Neighbourhood
from meshnode.protocol.routes.flows import FlowRouter
from meshnode.protocol.routes.uplink import Uplink
from meshnode.protocol.session.neighbours import Neighbour, Neighbours

if TYPE_CHECKING:
    from meshnode.protocol.routes.following import Following


class View(Protocol):
    id: str
    neighbours: Neighbours
    routers: list[Neighbour]
    """The neighbours with which routes are exchanged."""
    router: FlowRouter
    neighbourhood: Neighbourhood
    dance: Dance
    dance_score: int
    uplink: Uplink
    following: "Following | None"
