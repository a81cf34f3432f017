"""The centralised answers that nodes are checked against. Shares no algorithm with the node."""

from cluster.reference.expected import FIELDS, Expected, Route, reference

__all__ = ["FIELDS", "Expected", "Route", "reference"]
