"""What a node id may be."""

MAX_ID_BYTES = 128
"""Twice a SHA-256 in hex, and small enough that the six ids of a vote fit one datagram."""


def check_id(node_id: str) -> str:
    """Return the id, or raise ValueError with the reason that no node can have it."""
    if not node_id:
        raise ValueError("a node id cannot be empty")
    if not node_id.isprintable():
        raise ValueError(f"node id {node_id[:40]!r} has a character that cannot be printed")
    if len(node_id.encode()) > MAX_ID_BYTES:
        raise ValueError(f"node id {node_id[:40]!r}... is longer than {MAX_ID_BYTES} bytes")
    return node_id
