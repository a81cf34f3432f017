"""The best few links to build: for uplinks where there are gateways, and within reach on a map."""

from collections.abc import Collection, Iterable, Iterator
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from cluster.analysis.network import Network, counted
from cluster.analysis.uplinks import Loss
from cluster.reference.blocks import BlockTree, Graph

if TYPE_CHECKING:
    from cluster.analysis.sites import Sites

FEW = 3


class Proposal(NamedTuple):
    data: dict[str, Any]
    gain: str
    """In words."""

    def line(self, network: Network) -> str:
        km = self.data["km"]
        length = "" if km is None else f", {km:,.1f} km" if km >= 1 else f", {1000 * km:.0f} m"
        return f"{network.link(*self.data['link'])}{length}: {self.gain}"


def proposal(
    link: Iterable[str], km: float | None, measure: str, gain: float, words: str, **more: object
) -> Proposal:
    return Proposal({"link": list(link), "km": km, "measure": measure, "gain": gain, **more}, words)


class _Group(NamedTuple):
    """Nodes that lose their uplink together, or have none."""

    loss: Loss
    members: list[str]
    """Those behind them belong to it too."""
    failure: tuple[str, ...]
    """A node, a link, or nothing."""


def for_uplinks(network: Network, sites: "Sites | None") -> list[Proposal]:
    """Give the largest groups a way to a gateway that avoids what cuts them off.

    Any link from the group to a node that keeps its uplink saves the whole group, so the shortest
    is taken. Each proposal is for other nodes than those before it.
    """
    uplinks = network.uplinks
    # A gateway at the end of tunnels stands in a data centre, out of a radio's reach.
    remote = {g for g in uplinks.gateways if any(uplinks.is_vpn(g, n) for n in network.graph[g])}
    partners = {node for node in uplinks.served if network.graph[node]} - remote
    near = cache(sites.near) if sites else None
    helped: set[str] = set()
    found: list[Proposal] = []
    for loss, members, failure in _groups(network):
        # One place is kept for a failure, however many parts lack a gateway.
        if members[0] in helped or (not failure and len(found) == FEW - 1):
            continue
        group = uplinks.with_all_behind(members)
        down = uplinks.with_all_behind(failure) if len(failure) == 1 else group
        safe = partners.difference(down, helped)
        if near:
            ways = (
                next(
                    ((km, a, b) for km, b in near(a) if b in safe and b not in network.graph[a]),
                    None,
                )
                for a in group
            )
            best: tuple[float | None, str, str] | None = min(filter(None, ways), default=None)
        else:
            best = _by_hops(network, group, safe)
        if not best:
            continue
        who = counted(loss.nodes, "node")
        cause: dict[str, object]
        if not failure:
            measure, words, cause = "uplinks_gained", f"brings {who} online", {}
        elif len(failure) == 1:
            measure, words = (
                "uplinks_kept",
                f"keeps {who} online if {network.name(failure[0])} fails",
            )
            cause = {"after_node": failure[0]}
        else:
            measure, words = "uplinks_kept", f"keeps {who} online if {network.link(*failure)} fails"
            cause = {"after_link": list(failure)}
        km, *link = best
        found.append(proposal(link, km, measure, loss.nodes, words, clients=loss.clients, **cause))
        helped.update(group)
        if len(found) == FEW:
            break
    return found


def _groups(network: Network) -> list[_Group]:
    uplinks = network.uplinks
    groups = [
        _Group(uplinks.loss(part.nodes), part.nodes, ())
        for part in network.parts
        if part.nodes[0] not in uplinks.served
    ]
    for head, blocks in uplinks.blocks.items():
        for members in blocks:
            loss = uplinks.of_block[members[0]]
            if head not in uplinks.gateways:
                groups.append(_Group(loss, members, (head,)))
            if len(members) == 1 and not uplinks.is_vpn(head, members[0]):
                groups.append(_Group(loss, members, (head, members[0])))
    return sorted(groups, key=lambda g: (bool(g.failure), -g.loss.nodes, -g.loss.clients))


def _by_hops(
    network: Network, group: list[str], safe: Collection[str]
) -> tuple[None, str, str] | None:
    """Without a map, few hops are the best sign that two nodes stand near each other."""
    for end in reversed(group) if safe else ():
        by_hops = hops_from(network.graph, end)
        others = by_hops if end in network.uplinks.served else sorted(safe, key=network.busiest)
        for other in others:
            if other in safe and other not in network.graph[end]:
                return None, end, other
    return None


def joins(network: Network, sites: "Sites") -> list[Proposal]:
    """Return the shortest link between each two parts, for the largest pairs of parts."""
    part = {node: number for number, tree in enumerate(network.parts) for node in tree.nodes}
    shortest: dict[tuple[int, int], tuple[float, str, str]] = {}
    for a in part:
        for km, b in sites.near(a):
            if part[a] < part[b]:
                pair = part[a], part[b]
                shortest[pair] = min((km, a, b), shortest.get(pair, (km, a, b)))
    sizes = [len(tree.nodes) for tree in network.parts]
    ranked = sorted((-sizes[n] * sizes[m], way, n, m) for (n, m), way in shortest.items())
    return [
        proposal(link, km, "connected_pairs", -loss, joined(sizes[n], sizes[m]))
        for loss, (km, *link), n, m in ranked[:FEW]
    ]


def joined(large: int, small: int) -> str:
    return f"joins parts of {large:,} and {small:,} nodes"


def bypasses(
    network: Network, tree: BlockTree, ways: Iterable[tuple[int, float | None, str, str]]
) -> list[Proposal]:
    """Return the first few of these (gain, km, end, end) that share no end."""
    before, found = separated_pairs(network, tree), []
    used: set[str] = set()
    for gain, km, *link in ways:
        if gain and used.isdisjoint(link) and link[1] not in network.graph[link[0]]:
            used.update(link)
            words = f"{100 * gain / before:.3g}% less harm from single failures"
            found.append(proposal(link, km, "separated_pairs", gain, words, before=before))
            if len(found) == FEW:
                break
    return found


def separated_pairs(network: Network, tree: BlockTree) -> int:
    """Sum the pairs of nodes separated over every single node and link failure."""
    count = len(tree.nodes)
    total = sum(lost * (count - lost) for lost, _, _ in network.bridges(tree))
    for pieces in tree.pieces().values():
        total += ((count - 1) ** 2 - sum(size**2 for size in pieces)) // 2
    return total


def gains_in_reach(tree: BlockTree, sites: "Sites") -> Iterator[tuple[int, float, str, str]]:
    """Yield (gain in separated pairs, km, end, end), walking the block tree between the ends."""
    count, (size, below) = len(tree.nodes), tree.sizes()
    block, depth = {tree.nodes[0]: -1}, {tree.nodes[0]: 0}
    for number, (head, members) in reversed(list(enumerate(tree.blocks))):
        block |= dict.fromkeys(members, number)
        depth |= dict.fromkeys(members, depth[head] + 1)

    def gain(a: str, b: str) -> int:
        total = from_a = from_b = 0  # the sizes of the pieces that the two walks have left
        while a != b:
            if block[a] == block[b]:
                return total + from_a * (count - size[a]) + from_b * (count - size[b])
            if depth[a] < depth[b]:
                a, b, from_a, from_b = b, a, from_b, from_a
            total += from_a * (count - size[a])
            from_a = below[block[a]]
            a, members = tree.blocks[block[a]]
            if len(members) == 1:
                total += from_a * (count - from_a)
        return total + from_a * from_b

    for a in tree.nodes:
        yield from ((gain(a, b), km, a, b) for km, b in sites.near(a) if a < b and b in block)


def hops_from(graph: Graph, source: str) -> dict[str, int]:
    """Return the nodes in reach, the nearest first."""
    hops, queue = {source: 0}, [source]
    for node in queue:
        for near in graph[node]:
            if near not in hops:
                hops[near] = hops[node] + 1
                queue.append(near)
    return hops
