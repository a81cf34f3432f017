"""What a node id may be."""

import re

MAX_ID_BYTES = 128
"""Twice a SHA-256 in hex, and small enough that the six ids of a vote fit one datagram."""

_UNPRINTABLE = (
    "[\x00-\x1f\x7f-\xa0\xad\u0600-\u0605\u061c\u06dd\u070f\u0890\u0891\u08e2\u1680\u180e"
    "\u2000-\u200f\u2028-\u202f\u205f-\u206f\u3000\ud800-\uf8ff\ufdd0-\ufdef\ufeff\ufff0-\ufffb"
    "\ufffe\uffff\U000110bd\U000110cd\U00013430-\U0001343f\U0001bca0-\U0001bca3"
    "\U0001d173-\U0001d17a\U000e0000-\U000e00ff\U000f0000-\U0010ffff]"
)
"""Controls, format characters, separators but the space, surrogates and private use.

The list is fixed, and allows what Unicode has yet to assign, because `str.isprintable` changes
with the Python version and all nodes must agree on which ids are valid.
"""


def check_id(node_id: str) -> str:
    """Return the id, or raise ValueError with the reason that no node can have it."""
    if not node_id:
        raise ValueError("a node id cannot be empty")
    if not node_id.isprintable() and re.search(_UNPRINTABLE, node_id):
        raise ValueError(f"node id {node_id[:40]!r} has a character that cannot be printed")
    if len(node_id.encode()) > MAX_ID_BYTES:
        raise ValueError(f"node id {node_id[:40]!r}... is longer than {MAX_ID_BYTES} bytes")
    return node_id
