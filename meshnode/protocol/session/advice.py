"""Warnings about links whose `type` does not fit how they behave."""

from meshnode.protocol.session.link import Link
from meshnode.protocol.session.pricing import Flaps

LOSSY = 5
"""Percent, in either direction."""

FLAPPING = 2.5
"""Recent failures: three within a minute or so."""

_REMEDY = "if a radio carries it, give it type=wireless, and if a tunnel, type=tunnel"


def about_link(link: Link) -> str | None:
    if link.peer_kind not in (None, link.kind):
        return (
            f"the link to {link.id!r} at {link.address} has type={link.kind} here and "
            f"type={link.peer_kind} there: give both ends the same type"
        )
    if link.kind == "wired" and (loss := link.liveness.steady_loss) >= LOSSY:
        return f"the wired link to {link.id!r} at {link.address} loses {loss}%: {_REMEDY}"
    return None


def about_flaps(address: object, flaps: Flaps, now: float) -> str | None:
    if flaps.recent(now) >= FLAPPING:
        return f"the wired link to {address} keeps failing and coming back: {_REMEDY}"
    return None
