"""An order for rebooting every node, in batches that disconnect as little as possible.

Nodes that are not cut points go first, in batches that leave all others connected. A cut point
cannot go without cutting off what lies behind it. So the cut points behind it go in its batch,
where they add nothing, and no node is cut off twice.

Where there is a gateway, what counts is the way to one. Gateways then go last, one at a time.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from heapq import heapify, heappop, heappush
from itertools import chain, zip_longest

from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted, first
from cluster.analysis.uplinks import Loss
from cluster.reference.blocks import BlockTree, Graph, block_tree

SHARE = 4
"""A batch takes out at most one node in this many, unless one cut point alone takes out more."""
LINES = 20

Batch = tuple[list[str], list[str]]
"""The nodes to reboot, and the running nodes that this cuts off."""


def reboot_order(network: Network, ranking: list[str]) -> Finding:
    rank = {node: place for place, node in enumerate(ranking)}
    uplinks = network.uplinks
    apart = [tree for tree in network.parts if tree.nodes[0] not in uplinks.served]
    early, late = _keeping_uplinks(network, rank)
    harmless = _side_by_side([early, *(_harmless(network, tree, rank) for tree in apart)])
    harmful = _side_by_side([late, *(_harmful(network, tree, rank) for tree in apart)])
    gateways = [
        ([node], sorted(uplinks.with_all_behind([node])[1:]))
        for node in sorted(uplinks.gateways, key=lambda g: (uplinks.of_node.get(g, Loss()), g))
        if network.graph[node]
    ]
    batches = harmless + harmful + gateways
    question = "In which order should nodes be rebooted?"
    if not batches:
        return Finding(
            "reboot_order", question, "In any: no node has a link.", data={"batches": []}
        )
    answer = f"In {len(batches):,} batches; " if len(batches) > 1 else "In one batch; "
    answer += "let each come back before the next. "
    if gateways:
        if harmless:
            answer += f"Up to batch {len(harmless):,} every running node keeps its uplink. "
        if harmful:
            cut = counted(sum(len(lost) for _, lost in harmful), "node")
            answer += (
                f"Next are the nodes that others depend on, outermost first, which cut off {cut}. "
            )
        answer += "Gateways go last, one at a time."
    elif harmful:
        answer += (
            f"Up to batch {len(harmless):,} no running node is cut off. The rest are the cut "
            f"points, and cut off {counted(sum(len(lost) for _, lost in harmful), 'node')} in "
            "all, none twice. Within a batch keep to the order given, outermost first."
        )
    else:
        answer += "None cuts off a running node."
    lines = [
        f"Batch {number}, {counted(len(nodes), 'node')}, cuts off "
        f"{counted(len(lost), 'node') if lost else 'nobody'}: {network.names(nodes)}"
        for number, (nodes, lost) in enumerate(batches, 1)
    ]
    return Finding(
        "reboot_order",
        question,
        answer,
        first(lines, LINES),
        batches[0][0],
        data={"batches": [{"nodes": nodes, "cut_off": lost} for nodes, lost in batches]},
    )


def _side_by_side(plans: list[Iterator[Batch]]) -> list[Batch]:
    """Merge the plans of components, which cannot disturb each other."""
    nothing: Batch = ([], [])
    return [
        ([n for nodes, _ in step for n in nodes], sorted(n for _, lost in step for n in lost))
        for step in zip_longest(*plans, fillvalue=nothing)
    ]


def _keeping_uplinks(
    network: Network, rank: Mapping[str, int]
) -> tuple[Iterator[Batch], Iterator[Batch]]:
    """Plan for the nodes that reach a gateway: those that nobody depends on, and the others."""
    uplinks = network.uplinks
    rank = {**rank, uplinks.internet: -1}  # so that every spanning tree grows from there
    limit, nodes = len(uplinks.served) // SHARE, uplinks.served - uplinks.gateways
    relays = nodes & uplinks.of_node.keys()
    harmless = _batches(uplinks.graph, dict.fromkeys(nodes - relays, 1), limit, rank)

    behind: dict[str, list[str]] = {}
    inner: set[str] = set()
    for node in sorted(relays, key=lambda relay: -uplinks.of_node[relay].nodes):
        if node not in inner:
            behind[node] = uplinks.with_all_behind([node])
            inner.update(behind[node][1:])
    core = {
        node: [n for n in near if n not in inner]
        for node, near in uplinks.graph.items()
        if node not in inner
    }
    weight = {node: len(group) for node, group in behind.items()}
    outages = (
        [n for node in batch for n in reversed(behind[node])]
        for batch in _batches(core, weight, limit, rank)
    )
    return (
        ((batch, []) for batch in harmless),
        (([n for n in out if n in relays], [n for n in out if n not in relays]) for out in outages),
    )


def _harmless(network: Network, tree: BlockTree, rank: Mapping[str, int]) -> Iterator[Batch]:
    weight = {node: 1 for node in tree.nodes if node not in network.pieces}
    for batch in _batches(network.among(tree.nodes), weight, len(tree.nodes) // SHARE, rank):
        yield batch, []


def _harmful(network: Network, tree: BlockTree, rank: Mapping[str, int]) -> Iterator[Batch]:
    if len(tree.blocks) < 2:
        return
    # Seen from this root, the largest piece that any other cut point leaves is the root's.
    root = min(sorted(tree.pieces()), key=lambda node: max(network.pieces[node]))
    tree = block_tree(network.graph, root)
    sizes = zip(tree.blocks, tree.sizes()[1], strict=True)
    centre = max((pair for pair in sizes if pair[0].head == root), key=lambda pair: pair[1])[0]
    behind = {node: [node] for node in (root, *centre.members)}
    gate = {node: node for node in behind}
    for head, members in reversed(tree.blocks):
        if members is not centre.members:
            gate |= dict.fromkeys(members, gate[head])
            behind[gate[head]] += members

    weight = {node: len(nodes) for node, nodes in behind.items() if len(nodes) > 1}
    for batch in _batches(network.among(behind), weight, len(tree.nodes) // SHARE, rank):
        out = list(chain.from_iterable(reversed(behind[node]) for node in batch))
        yield [n for n in out if n in network.pieces], [n for n in out if n not in network.pieces]


def _batches(
    graph: Graph, weight: Mapping[str, int], limit: int, rank: Mapping[str, int]
) -> Iterator[list[str]]:
    """Divide the nodes of `weight`, none a cut point of `graph`, into batches that can go.

    Each batch is peeled from the leaves of a spanning tree, least important first, so that the
    rest of the tree holds the other nodes together.
    """
    waiting = set(weight)
    while waiting:
        parent = _spanning_tree(graph, waiting, rank)
        children = Counter(parent.values())
        leaves = [(-rank[node], node) for node in waiting if not children[node]]
        heapify(leaves)
        batch: list[str] = []
        room = limit
        while leaves:
            _, node = heappop(leaves)
            if batch and weight[node] > room:
                continue
            batch.append(node)
            room -= weight[node]
            if (above := parent.get(node)) is not None:
                children[above] -= 1
                if above in waiting and not children[above]:
                    heappush(leaves, (-rank[above], above))
        waiting.difference_update(batch)
        yield batch


def _spanning_tree(
    graph: Graph, waiting: Collection[str], rank: Mapping[str, int]
) -> dict[str, str]:
    """Return each node's parent. It grows through a waiting node only when it has no other."""
    queue = [min((node in waiting, rank[node], node) for node in graph)]
    root = queue[0][2]
    parent = {}
    while queue:
        *_, node = heappop(queue)
        for near in graph[node]:
            if near not in parent and near != root:
                parent[near] = node
                heappush(queue, (near in waiting, rank[near], near))
    return parent
