"""A MAC on every datagram, after RFC 8967.

The MAC only proves who could have made the bytes. That they are fresh is proved by what it
covers: the tokens of the handshake, and each session's tag and rising numbers.
"""

from collections.abc import Sequence
from hashlib import blake2s
from hmac import compare_digest

from meshnode.protocol.session.wire import MAC_BYTES

KEY_BYTES = 32
MAX_KEYS = 2


class Keys:
    """The first key signs, and any of them verifies."""

    def __init__(self, keys: Sequence[bytes]) -> None:
        if not 0 < len(keys) <= MAX_KEYS or any(len(key) != KEY_BYTES for key in keys):
            raise ValueError(f"need 1 to {MAX_KEYS} keys of {KEY_BYTES} bytes")
        self._macs = [blake2s(key=key, digest_size=MAC_BYTES) for key in keys]

    def __len__(self) -> int:
        return len(self._macs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keys) and hash(self) == hash(other)

    def __hash__(self) -> int:
        return hash(tuple(mac.digest() for mac in self._macs))

    def sign(self, data: bytes) -> bytes:
        mac = self._macs[0].copy()
        mac.update(data)
        return data + mac.digest()

    def verify(self, signed: bytes) -> bytes | None:
        """Return the datagram without its MAC, or None if no key made it."""
        data, claimed = signed[:-MAC_BYTES], signed[-MAC_BYTES:]
        for keyed in self._macs:
            mac = keyed.copy()
            mac.update(data)
            if compare_digest(mac.digest(), claimed):
                return data
        return None
