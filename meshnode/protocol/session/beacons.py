"""The beacon: one numbered multicast hello for all neighbours on a wireless interface.

A radio retries unicast frames, which hides their loss, so links are measured by multicast. A beacon
also reports to each neighbour how many of its beacons arrive.

A beacon belongs to no session, yet must not be replayed. So the sender names its random *channel*
and its current number inside each session, and only higher numbers of that channel count.
"""

from struct import Struct

from meshnode.protocol.session import wire
from meshnode.protocol.session.quality import Estimate

BEACON_GROUP = "ff12::6d65:7369"
"""Not DISCOVER's group, so a node that does not know beacons never gets one."""

MOST_REPORTS = 230
"""That fit a datagram. More neighbours take turns."""

_REPORT = Struct("3sBB")


def name_of(tag: int) -> bytes:
    """How a report names a session. Two of them on one interface hardly ever share a name."""
    return (tag & 0xFFFFFF).to_bytes(3)


def encode_report(name: bytes, heard: Estimate | None) -> bytes:
    """None: the link is silent."""
    if heard is None:
        return _REPORT.pack(name, 0, 0)
    return _REPORT.pack(name, 1 + round(254 * heard.share), heard.samples // 2)


def find_report(reports: bytes, name: bytes) -> Estimate | None:
    """Return what is reported under this name, or None for silence. KeyError: nothing is."""
    for listed, share, half in _REPORT.iter_unpack(reports):
        if listed == name:
            return _estimate(share, half)
    raise KeyError(name)


def read_reports(reports: bytes) -> list[tuple[bytes, Estimate | None]]:
    return [(name, _estimate(share, half)) for name, share, half in _REPORT.iter_unpack(reports)]


def _estimate(share: int, half: int) -> Estimate | None:
    return Estimate((share - 1) / 254, 2 * half) if share else None


class Channel:
    """The sending side of one wireless interface."""

    __slots__ = ("number", "token")

    def __init__(self, token: int, number: int = 0) -> None:
        self.token = token
        self.number = number

    def beacon(self, interval_ms: int, reports: list[bytes]) -> bytes:
        self.number += 1
        if len(reports) > MOST_REPORTS:
            first = self.number * MOST_REPORTS % len(reports)
            reports = (reports[first:] + reports[:first])[:MOST_REPORTS]
        return wire.encode(wire.BEACON, self.token, self.number, interval_ms, b"".join(reports))
