"""What each node sends on each of its links: toward all other nodes, and toward the gateways."""

from collections.abc import Collection, Mapping, Sequence
from heapq import heappop, heappush

Costs = Mapping[str, Mapping[str, int]]
Sent = dict[str, dict[str, float]]
"""By sender, then by neighbour."""


def to_everyone(
    costs: Costs,
    traffic: Mapping[str, float],
    members: Sequence[str],
    distances: Mapping[str, Sequence[int]],
) -> Sent:
    """Return `load`'s traffic in one component, halved like it.

    `distances` has, for each destination, the distance from each of `members` in their order.
    """
    flow = _Flow(costs, traffic, members)
    for destination in members:
        flow.drain(distances[destination])
    return flow.sent(0.5)


def to_gateways(
    costs: Costs, traffic: Mapping[str, float], gateways: Collection[str]
) -> tuple[dict[str, float], Sent]:
    """Return each node's `gateway_load`, and that traffic on the links."""
    distance = _nearest(costs, gateways)
    flow = _Flow(costs, traffic, list(distance))
    flow.drain(list(distance.values()))
    sent = {node: dict.fromkeys(near, 0.0) for node, near in costs.items()} | flow.sent(1.0)
    loads = {
        node: 0.0 if node in gateways else sum((sent[other][node] for other in near), 0.0)
        for node, near in costs.items()
    }
    return loads, sent


def _nearest(costs: Costs, gateways: Collection[str]) -> dict[str, int]:
    """Dijkstra, backward from all gateways at once."""
    distance: dict[str, int] = {}
    queue = [(0, gateway) for gateway in sorted(gateways)]
    while queue:
        far, node = heappop(queue)
        if node not in distance:
            distance[node] = far
            for other in costs[node]:
                heappush(queue, (far + costs[other][node], other))
    return distance


class _Flow:
    """Nodes are numbered, because this runs for every pair of them."""

    def __init__(self, costs: Costs, traffic: Mapping[str, float], members: Sequence[str]) -> None:
        number = {node: place for place, node in enumerate(members)}
        self._members = members
        self._traffic = [traffic[node] for node in members]
        self._links = [[(number[n], cost) for n, cost in costs[node].items()] for node in members]
        self._totals = [{there: 0.0 for there, _ in links} for links in self._links]

    def drain(self, distance: Sequence[int]) -> None:
        """Add the traffic that runs down to distance 0, from the farthest node inward."""
        held = self._traffic.copy()
        for here in sorted(range(len(held)), key=distance.__getitem__, reverse=True):
            far, totals = distance[here], self._totals[here]
            hops = [there for there, cost in self._links[here] if cost + distance[there] == far]
            for there in hops:
                share = held[here] / len(hops)
                held[there] += share
                totals[there] += share

    def sent(self, factor: float) -> Sent:
        return {
            node: {self._members[there]: factor * amount for there, amount in totals.items()}
            for node, totals in zip(self._members, self._totals, strict=True)
        }
