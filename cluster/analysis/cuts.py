"""The nodes and links whose failure splits the network, now or after one more failure."""

from dataclasses import dataclass, field
from typing import Any

from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted, first, outside_largest
from cluster.progress import tracked
from cluster.reference.blocks import block_tree

SEARCH_STEPS = 4_000_000
"""Nodes and link ends visited in one block: a few seconds, and enough for about 900 nodes."""
_MAY_KEEP_UPLINK = "A piece that is split off keeps the Internet if it has a gateway of its own."


def cut_points(network: Network) -> Finding:
    ranked = sorted(network.pieces, key=lambda node: (-network.cuts_off(node), node))
    answer = "None: no single node's failure separates the others."
    if ranked and network.uplinks.gateways:
        answer = f"{counted(len(ranked), 'cut point')}. {_MAY_KEEP_UPLINK}"
    elif ranked:
        answer = (
            f"{counted(len(ranked), 'cut point')} among {counted(len(network.graph), 'node')}. "
            f"Protect or bypass {network.name(ranked[0])} first: its failure cuts off "
            f"{counted(network.cuts_off(ranked[0]), 'other node')}."
        )
    return Finding(
        "cut_points",
        "Which nodes split the network if they fail?",
        answer,
        first(
            [f"{network.name(n)} cuts off {counted(network.cuts_off(n), 'node')}" for n in ranked]
        ),
        ranked,
        data={"cut_points": [{"node": n, "cuts_off": network.cuts_off(n)} for n in ranked]},
    )


def bridges(network: Network) -> Finding:
    found = [bridge for tree in network.trees for bridge in network.bridges(tree)]
    found.sort(key=lambda bridge: (-bridge[0], bridge))
    answer = "None: there is a way round every link."
    if found:
        lost, a, b = found[0]
        answer = f"{counted(len(found), 'link')} with no way round. "
        if network.uplinks.gateways:
            answer += _MAY_KEEP_UPLINK
        elif lost == 1:
            answer += "Each cuts off only the node at its end."
        else:
            answer += f"Back up {network.link(a, b)} first: its failure cuts off {lost:,} nodes."
    return Finding(
        "bridges",
        "Which links split the network if they fail?",
        answer,
        first([f"{network.link(a, b)} cuts off {counted(lost, 'node')}" for lost, a, b in found]),
        links=[(a, b) for _, a, b in found],
        data={"bridges": [{"link": [a, b], "cuts_off": lost} for lost, a, b in found]},
    )


@dataclass
class SecondFailures:
    worst: dict[str, tuple[int, tuple[str, ...]]] = field(default_factory=dict)
    """For each node, the most it cuts off from its block after a node or link there has failed,
    and that node or link."""
    untried: set[str] = field(default_factory=set)
    """Nodes whose failure the search left out."""
    pairs: dict[frozenset[str], tuple[int, list[str]]] = field(default_factory=dict)
    """For each block that two nodes can split, the most they cut off, and which two."""


def second_failures(network: Network) -> SecondFailures:
    """Fail each node of each block, and look for cut points in the rest of that block.

    A failed link makes no cut point that the failure of one of its ends does not, except in a
    block that is a triangle.
    """
    result = SecondFailures()
    for tree in network.trees:
        size, block_size = tree.sizes()
        for (head, members), below in zip(tree.blocks, block_size, strict=True):
            weight = {node: size[node] for node in members} | {head: len(tree.nodes) - below}
            if len(weight) > 3:
                _search_block(network, weight, result)
            elif len(weight) == 3:
                for node in weight.keys() - network.pieces.keys():
                    a, b = sorted(weight.keys() - {node})
                    result.worst[node] = (min(weight[a], weight[b]), (a, b))
    return result


def _search_block(network: Network, weight: dict[str, int], result: SecondFailures) -> None:
    block = network.among(weight)
    order = sorted(block, key=lambda node: -len(block[node]))
    tries = max(SEARCH_STEPS // (len(block) + sum(map(len, block.values()))), 1)
    result.untried.update(order[tries:])
    most, pair = 0, []
    for failed in tracked(order[:tries], "trying second failures"):
        rest = block_tree(block, next(iter(block[failed])), without=failed)
        for node, pieces in rest.pieces(weight).items():
            lost = outside_largest(pieces)
            if lost > most:
                most, pair = lost, sorted([failed, node])
            if node not in network.pieces and lost > result.worst.get(node, (0,))[0]:
                result.worst[node] = (lost, (failed,))
    if pair:
        result.pairs[frozenset(block)] = most, pair


def next_cut_points(network: Network, second: SecondFailures) -> Finding:
    ranked = sorted(second.worst, key=lambda node: (-second.worst[node][0], node))
    lines = []
    rows: list[dict[str, Any]] = []
    for node in ranked:
        lost, failed = second.worst[node]
        if len(failed) == 1:
            cause = network.name(failed[0])
            rows.append({"node": node, "cuts_off": lost, "after_node": failed[0]})
        else:
            cause = f"the link {network.link(*failed)}"
            rows.append({"node": node, "cuts_off": lost, "after_link": list(failed)})
        lines.append(f"{network.name(node)} cuts off {counted(lost, 'node')} while {cause} is down")
    answer = "None found." if second.untried else "None: no single failure makes a new cut point."
    if ranked:
        answer = f"{counted(len(ranked), 'more node')}. At worst, {lines[0]}."
    if second.untried:
        answer += (
            " There may be more: the search was bounded, and left out the failures of the "
            f"{counted(len(second.untried), 'node')} with the fewest links in their mesh."
        )
    return Finding(
        "next_cut_points",
        "Which nodes become cut points after one more failure?",
        answer,
        first(lines),
        ranked,
        data={"next_cut_points": rows, "complete": not second.untried},
    )
