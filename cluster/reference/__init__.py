"""The centralised answers that nodes are checked against. Shares no algorithm with the node."""

from cluster.reference.cache import BlockCache
from cluster.reference.expected import FIELDS, Expected, Route, reference

__all__ = ["FIELDS", "BlockCache", "Expected", "Route", "reference"]
