"""What a file says of a link's quality and type, and what these mean to a network that runs."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from cluster.errors import InputError
from cluster.topology.model import LinkType, Topology
from meshnode.cost import UNIT

TRIES = 4
"""A radio sends a unicast frame up to so many times, and a multicast frame once."""

FAINT = 0.1
"""With this quality or less, a session keeps coming and going, and the network never rests."""

OWN_NAMES = ("quality_out", "quality_in")
"""The attributes that the writers use, as seen from a link's source."""

_PAIRS = (
    OWN_NAMES,
    ("source_tq", "target_tq"),
    # OLSR's LQ is what a node hears, and NLQ what its neighbour hears of it.
    ("nlq", "lq"),
    ("neighborlinkquality", "linkquality"),
    ("neighbor_link_quality", "link_quality"),
)
"""The names of the quality from source to target, and of the quality back."""

_TYPES: dict[str, LinkType] = {
    **dict.fromkeys(("wireless", "wifi", "radio", "wds", "ap/client"), "wireless"),
    **dict.fromkeys(("tunnel", "vpn", "fastd", "l2tp", "gre", "wireguard"), "tunnel"),
    **dict.fromkeys(("wired", "other", "cable", "ethernet", "fiber", "fibre"), "wired"),
}


class Radio(NamedTuple):
    """What one entry of a file says. A value that is no share above 0 is not known."""

    forth: float | None = None
    back: float | None = None
    type: LinkType | None = None
    guessed: bool = False
    """Whether the qualities are only an even split of an ETX."""

    @classmethod
    def of_etx(cls, etx: float | None) -> "Radio":
        if etx is None or not 0 < etx < math.inf:
            return cls()
        if etx < 1:  # how olsrd marks Ethernet
            return cls(type="wired")
        return cls(etx**-0.5, etx**-0.5, guessed=True)

    @classmethod
    def of_inverse(cls, cost: float | None) -> "Radio":
        """batman-adv's tools print 1/TQ, and TQ is the quality toward the neighbour."""
        return cls(_share(1 / cost) if cost else None)

    @classmethod
    def of_rates(cls, forth: float | None, back: float | None, best: float) -> "Radio":
        return cls(_share((forth or 0) / best), _share((back or 0) / best))


def read_radio(given: Mapping[str, object], numbers: Mapping[str, float], own: Radio) -> Radio:
    """Read a link's attributes. `own` is what its cost tells, and serves if they do not."""
    pairs = [(numbers.get(forth), numbers.get(back)) for forth, back in _PAIRS]
    if "ilq" in numbers:  # olsrd 0.4 has LQ toward the destination, and its inverse
        pairs.insert(0, (numbers.get("lq"), numbers["ilq"]))
    if own.forth is None:
        pairs += [(numbers.get(name), None) for name in ("quality", "tq")]
    shares = (Radio(_share(forth), _share(back)) for forth, back in pairs)
    fallback = own if own.forth else Radio.of_etx(numbers.get("etx"))
    radio = next((each for each in shares if each.forth or each.back), fallback)
    names = ("link_type", "link type", "linktype", "type")
    words = (str(given[name]).strip().casefold() for name in names if name in given)
    kind = next((_TYPES[word] for word in words if word in _TYPES), own.type or radio.type)
    return radio._replace(type="tunnel" if given.get("vpn") is True else kind)


def _share(value: float | None) -> float | None:
    return value if value is not None and 0 < value <= 1 else None


def add_radio(topology: Topology, entries: Mapping[tuple[str, str], list[Radio]]) -> None:
    """Give each link the type and qualities of its best entry, as it has the cheapest cost.

    Only a link that may be a radio keeps qualities: the others deliver every frame.
    """
    for a, b in topology.links():
        forth, back = entries.get((a, b), []), entries.get((b, a), [])
        if not forth and not back:
            continue
        best = max([*forth, *back], key=_merit)
        if best.type:
            topology.types[a, b] = topology.types[b, a] = best.type
        if best.type in ("wired", "tunnel"):
            continue
        there, here = _quality(forth, back, best.type), _quality(back, forth, best.type)
        if either := there or here:
            topology.qualities[a, b], topology.qualities[b, a] = there or either, here or either


def _merit(entry: Radio) -> tuple[float, bool]:
    either = entry.forth or entry.back or 1.0
    return (entry.forth or either) * (entry.back or either), entry.type == "wireless"


def _quality(along: list[Radio], against: list[Radio], kind: LinkType | None) -> float | None:
    """Return the quality in one direction, from entries that run along it and against it."""
    entries = [*along, *(each._replace(forth=each.back, back=each.forth) for each in against)]
    known = [each for each in entries if each.forth and each.type in (kind, None)]
    if not known:
        return None
    return max(known, key=lambda each: (not each.guessed, _merit(each))).forth


def unicast_delivery(quality: float) -> float:
    return 1 - (1 - quality) ** TRIES


def without_faint_links(topology: Topology) -> Topology:
    """Return a topology that can be verified, with a notice if any link had to go."""
    faint = {
        (min(way), max(way)) for way, quality in topology.qualities.items() if quality <= FAINT
    }
    result = topology.copy()
    for a, b in faint:
        result.remove_link(a, b)
    if faint:
        links = f"{len(faint):,} link{'s' * (len(faint) != 1)}"
        result.notices.append(f"left out {links} with a quality of {FAINT} or less either way")
    return result


def without_link_types(topology: Topology, names: Iterable[str]) -> Topology:
    """Return the topology without the links of these types, and with a notice. Nodes stay."""
    kinds = set()
    for name in names:
        if (kind := _TYPES.get(name.strip().casefold())) is None:
            raise InputError(
                f"--without-links: {name!r} is no link type; "
                "choose from: tunnel (or vpn), wireless (or wifi), wired (or other)"
            )
        kinds.add(kind)
    result = topology.copy()
    for kind in sorted(kinds):
        links = [
            link
            for link in topology.links()
            if topology.types.get(link, "wireless" if link in topology.qualities else None) == kind
        ]
        for a, b in links:
            result.remove_link(a, b)
        result.notices.append(
            f"left out {len(links):,} {kind} link{'s' * (len(links) != 1)}"
            if links
            else f"no link is marked as {kind}, so none was left out"
        )
    return result


def on_the_air(topology: Topology) -> Topology:
    """Return the topology that `--radio` runs, or raise InputError if it has nothing to measure.

    A link with a quality is wireless and is configured with cost 1: its cost in the file came
    from that quality, which the nodes now find out for themselves.
    """
    if all(topology.link_type(a, b) == "wired" for a, b in topology.links()):
        raise InputError(
            f"{topology.name or 'the topology'} has no link with a quality, and none of type "
            "wireless or tunnel, so there is no radio to run. An edge list takes the "
            "columns quality_out and quality_in, above 0 and up to 1."
        )
    result = topology.copy()
    for (a, b), quality in topology.qualities.items():
        if b not in topology.costs.get(a, ()):
            raise InputError(f"there is a quality for {a!r} to {b!r}, which is no link")
        if not 0 < quality <= 1:
            raise InputError(f"the quality from {a!r} to {b!r} must be above 0 and at most 1")
        result.costs[a][b] = result.costs[b][a] = UNIT
        result.types[a, b] = result.types[b, a] = "wireless"
    return result
