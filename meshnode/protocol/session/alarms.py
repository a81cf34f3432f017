"""Share a suspicion, so that all who border on a failure notice it when the first of them does.

A node whose wired neighbour has stopped answering floods an alarm. The neighbour's other
neighbours then probe it at once, and so does the far end of a broken link. An alarm only starts
probes, so a false one costs a few datagrams and no route.

That is what makes it pay for a hub to greet its neighbours in turns. On the same hellos, its
silence is then noticed after a fraction of its interval.
"""

from collections.abc import Collection
from typing import Final

from meshnode.protocol.session.link import ALARMS, Link

HOPS: Final = 16
"""An alarm must go the long way round, but on slow links it must not go round for ever."""

MOST_NAMES: Final = 4
"""Of two alarms. A node takes no more in one hello interval."""

SHORTEST_HELLO: Final = 0.5
"""With shorter ones, the neighbours notice as soon by themselves."""

LONG_PROMISE: Final = 5.0
"""Seconds. A neighbour that asked for so long is restarting or starved, and gets its time."""

TURNS: Final = 4
"""Each costs the hub a wake-up, and is worth more the more links it has. So it needs this many."""


class Alarms:
    def __init__(self, node_id: str, hello: float) -> None:
        self._id = node_id
        self._hello = hello
        self._named: dict[str, float] = {}

    def sound(self, silent: Link, links: Collection[Link], now: float) -> None:
        if self._hello >= SHORTEST_HELLO and self._is_news(silent.id, self._id, now):
            _spread(links, silent, silent.id, self._id, HOPS)

    def hear(
        self, by: Link, silent: str, witness: str, hops: int, links: Collection[Link], now: float
    ) -> None:
        if self._is_news(silent, witness, now):
            suspect = witness if silent == self._id else silent
            for link in links:
                promised = link.liveness.due - link.liveness.heard_at
                if link.id == suspect and link.kind == "wired" and promised < LONG_PROMISE:
                    link.suspect(now)
            if hops > 1:
                _spread(links, by, silent, witness, min(hops, HOPS) - 1)

    def turns(self, links: Collection[Link]) -> list[list[Link]]:
        """Return the links to greet in each turn, or nothing if all go at once."""
        if len(links) < TURNS or self._hello < SHORTEST_HELLO:
            return []
        listed = [link for link in links if _takes_alarms(link)]
        return [listed[turn::TURNS] for turn in range(TURNS)] if len(listed) == len(links) else []

    def tidy(self, now: float) -> None:
        if self._named:
            self._named = {name: at for name, at in self._named.items() if at > now - self._hello}

    def _is_news(self, silent: str, witness: str, now: float) -> bool:
        self.tidy(now)
        if silent in self._named or len(self._named) >= MOST_NAMES:
            return False
        self._named[silent] = self._named[witness] = now
        return True


def _spread(links: Collection[Link], skip: Link, silent: str, witness: str, hops: int) -> None:
    for link in links:
        if link is not skip and _takes_alarms(link):
            link.send_alarm(silent, witness, hops)


def _takes_alarms(link: Link) -> bool:
    return link.kind == "wired" and bool(link.features & ALARMS)
