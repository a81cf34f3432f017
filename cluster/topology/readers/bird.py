"""BIRD's `show ospf state`: the link-state database, with a cost for each direction."""

import re
from itertools import permutations

from cluster.topology.builder import Builder
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.source import Source

NAME = "bird"

_START = re.compile(
    r"^[ \t]*+area [\d.]++\s++router [\d.]++\s++(distance|unreachable)", re.MULTILINE
)
_MAX_PAIRS = 1_000_000


def detect(source: Source) -> bool:
    return bool(_START.search(source.text))


def read(source: Source, builder: Builder) -> Topology:
    rows = [(n, text.split()) for n, text in enumerate(source.text.split("\n"), 1) if text.strip()]
    area, router = "", None
    links: list[tuple[str, str, int, str]] = []
    networks: dict[tuple[str, str], list[tuple[str, int, str]]] = {}
    for (line, words), (_, following) in zip(rows, [*rows[1:], (0, [""])], strict=False):
        match words:
            case ["area", area] | ["other", area]:
                router = None
            case ["network", _]:
                router = None
            # Without a distance after it, it is a member of the network above.
            case ["router", name] if following[0] in ("distance", "unreachable") or area == "ASBRs":
                router = name if name in builder.listed else builder.node(name, line)
            case ["distance", _] | ["unreachable"] if router:
                builder.tell(router, Facts(online=words[0] == "distance"))
            case ["router", other, "metric", cost] if router:
                links.append((router, other, line, cost))
            case ["network", name, "metric", cost] if router:
                networks.setdefault((area, name), []).append((router, line, cost))
            case ["external" | "nssa-ext" | "stubnet", prefix, *_] if router:
                builder.tell(router, Facts(gateway=prefix in DEFAULT_ROUTES))
            case ["router" | "network", *_] if router:
                raise source.error(f"expected '{words[0]} ID metric COST'", line)
    if sum(len(members) ** 2 for members in networks.values()) > _MAX_PAIRS:
        raise source.error(f"its shared networks make more than {_MAX_PAIRS:,} links")
    for members in networks.values():
        links += [(a, b, line, cost) for (a, line, cost), (b, _, _) in permutations(members, 2)]
    if shared := sum(len(members) > 2 for members in networks.values()):
        builder.note(f"linked all routers on {shared:,} shared network{'s' * (shared > 1)}")
    reported = {link[:2] for link in links}
    for a, b, line, cost in links:
        if (b, a) in reported:
            builder.link(a, b, line, {"cost": cost}, directed=True)
        else:  # OSPF does not use it either
            builder.skip("link{s} that only one end reports")
    return builder.finish(lists_nodes=True)
