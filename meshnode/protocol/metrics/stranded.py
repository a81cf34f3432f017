"""How much of a node's load would have no way round it, judged from its own tables.

Neighbours that reach one destination without this node stay connected when it fails, and load
that passes between two such groups is stranded. With equal costs the groups are exactly the parts
into which the network would fall. A backup link so dear that no neighbour's shortest path takes it
goes unseen.
"""

from math import fsum
from typing import Any

from meshnode.protocol.routes.routing import Router
from meshnode.protocol.session.neighbours import Neighbour
from meshnode.protocol.session.records import FLOW, MEMBER, ROUTE


def stranded_load(node_id: str, router: Router[Any], neighbours: list[Neighbour]) -> float:
    if len(neighbours) < 2:
        return 0.0
    distances = {key: route.distance for key, route in router.reachable()}
    groups: list[tuple[list[Neighbour], set[str]]] = []
    for neighbour in neighbours:
        members, reached = [neighbour], _reached_without_us(neighbour, distances) - {node_id}
        for group in [group for group in groups if not reached.isdisjoint(group[1])]:
            groups.remove(group)
            members += group[0]
            reached |= group[1]
        groups.append((members, reached))
    return fsum(
        flow[2] / 2
        for members, reached in (groups if len(groups) > 1 else ())
        for neighbour in members
        for key, flow in neighbour.link.heard[FLOW].items()
        if key in distances and key not in reached
    )


def _reached_without_us(neighbour: Neighbour, distances: dict[str, int]) -> set[str]:
    heard = neighbour.link.heard
    if heard[FLOW]:  # its way to us is the direct link, so what it offers does not pass us
        return {*heard[MEMBER], *heard[ROUTE]}
    # It may reach us by a detour. What lies behind us is then furthest from it, relative to us.
    further = {key: r[3] - distances[key] for key, r in heard[ROUTE].items() if key in distances}
    detour = max((1, *further.values()))
    return {*heard[MEMBER], *(key for key, by in further.items() if by < detour)}
