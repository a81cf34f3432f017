"""CALL, OFFER, ACCEPT: how two nodes prove that each hears the other, now.

Each end draws a random token per session and believes only a message that echoes it. Three rules
keep a late or replayed message from disturbing a session that is up:

- An end that is up never calls.
- It answers a stranger's call with its *next* token, and gives up the session only when that
  token comes back.
- Only a CALL is answered without a matching echo.
"""

from random import Random

from meshnode.protocol.session.link import Link
from meshnode.protocol.session.pricing import Flaps
from meshnode.protocol.session.wire import ACCEPT, CALL, OFFER, Introduction
from meshnode.protocol.settings import NEVER, LinkType

GIVE_UP = 8
"""Calls to an address that is not a configured peer, before it is forgotten."""

Reply = tuple[int, int, int]
"""Kind, token, echo."""


class Endpoint:
    """A remote address, with or without a session."""

    __slots__ = (
        "call_at",
        "calls",
        "configured",
        "cost",
        "flaps",
        "give_up",
        "kind",
        "link",
        "session_token",
        "token",
    )

    def __init__(self, cost: int, rng: Random, kind: LinkType = "wired") -> None:
        self.cost = cost
        self.kind = kind
        self.configured = False
        """It is a peer, and was not found on an interface."""
        self.give_up = GIVE_UP
        self.flaps: Flaps | None = None
        self.link: Link | None = None
        self.token = rng.getrandbits(64)
        """For the next session."""
        self.session_token = 0
        self.call_at = NEVER
        self.calls = 0

    def step(self, kind: int, intro: Introduction) -> tuple[Reply | None, bool]:
        """Return what to answer, and whether `intro` opens a new session."""
        same = self.link is not None and intro.token == self.link.peer.token
        if kind == CALL:
            return (OFFER, self.session_token if same else self.token, intro.token), False
        fresh = intro.echo == self.token and not same
        repeated = same and intro.echo == self.session_token
        reply = (ACCEPT, intro.echo, intro.token) if kind == OFFER and (fresh or repeated) else None
        return reply, fresh

    def spend_token(self, rng: Random) -> int:
        """Return the token of the session that opens. It will never open another."""
        self.session_token, self.token = self.token, rng.getrandbits(64)
        self.call_at, self.calls = NEVER, 0
        return self.session_token
