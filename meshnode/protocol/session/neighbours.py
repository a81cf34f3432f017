"""Neighbours: nodes, as opposed to the links that reach them.

Every link to a neighbour carries the same records. The algorithms read those of one link, the
cheapest, so when it fails the next already holds the whole state.
"""

from meshnode.protocol.session.link import Link
from meshnode.protocol.session.records import VOTE


class Neighbour:
    __slots__ = ("id", "link", "links")

    def __init__(self, link: Link) -> None:
        self.id = link.id
        self.links = [link]
        """Oldest first."""
        self.link = link
        """The one in use."""

    def mark(self, lane: int, key: str) -> None:
        for link in self.links:
            link.outbox.pending[lane][key] = None

    def choose_link(self) -> None:
        boot = self.links[-1].boot  # after a restart, links to its former self linger a moment
        # The vote is sent after the routes, so a link that has brought one is ready for use.
        current = (link for link in self.links if link.boot == boot)
        self.link = min(current, key=lambda link: (not link.heard[VOTE], link.cost, _is_ipv4(link)))


def _is_ipv4(link: Link) -> bool:
    """An IPv6 next hop can carry routes of both families, and an IPv4 one only its own."""
    return ":" not in link.address.host


class Neighbours(dict[str, Neighbour]):
    def has_link(self, link: Link) -> bool:
        return link.id in self and link in self[link.id].links

    def update_link(self, link: Link, up: bool) -> None:
        """A link came up, went down or changed its cost."""
        neighbour = self.get(link.id)
        if neighbour is None:
            neighbour = self[link.id] = Neighbour(link)
        elif not up:
            neighbour.links.remove(link)
        elif link not in neighbour.links:
            neighbour.links.append(link)
        if neighbour.links:
            neighbour.choose_link()
        else:
            del self[link.id]

    def twins(self, after: float) -> list[str]:
        """Ids under which two different nodes have both been talking to us for `after` seconds."""
        return [
            neighbour.id
            for neighbour in self.values()
            if len(neighbour.links) > 1
            and any(
                link.boot != neighbour.link.boot
                and link.liveness.heard_at > neighbour.links[-1].since + after
                for link in neighbour.links
            )
        ]
