"""Blocks (biconnected components) and the tree in which cut points join them."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple, TypeVar

Graph = Mapping[str, Collection[str]]
Amount = TypeVar("Amount", int, float)


class Block(NamedTuple):
    head: str
    """Its node nearest the root."""
    members: list[str]
    """Its other nodes. A bridge has one."""


class BlockTree(NamedTuple):
    """One component. Each node but the root is a member of exactly one block."""

    nodes: list[str]
    """The root first."""
    blocks: list[Block]
    """Each comes after the blocks that its members head."""

    def hanging(self, amount: Mapping[str, Amount]) -> tuple[dict[str, Amount], list[Amount]]:
        """Sum `amount` over each node with all below it, and over all below each block's head."""
        at_node = {node: amount[node] for node in self.nodes}
        at_block = []
        for head, members in self.blocks:
            below = at_node[members[0]] if len(members) == 1 else sum([at_node[n] for n in members])
            at_node[head] += below
            at_block.append(below)
        return at_node, at_block

    def sizes(self) -> tuple[dict[str, int], list[int]]:
        """Return `hanging` with each node counted once."""
        return self.hanging(dict.fromkeys(self.nodes, 1))

    def pieces(self, size: Mapping[str, int] | None = None) -> dict[str, list[int]]:
        """Return the sizes of the pieces that each cut point's failure leaves."""
        at_node, at_block = self.sizes() if size is None else self.hanging(size)
        root = self.nodes[0]
        pieces: dict[str, list[int]] = {root: []}
        for (head, _), below in zip(self.blocks, at_block, strict=True):
            pieces.setdefault(head, [at_node[root] - at_node[head]]).append(below)
        if len(pieces[root]) < 2:
            del pieces[root]
        return pieces


def block_trees(graph: Graph) -> Iterator[BlockTree]:
    """Yield the tree of each component."""
    seen: set[str] = set()
    for node in graph:
        if node not in seen:
            tree = block_tree(graph, node)
            seen.update(tree.nodes)
            yield tree


def block_tree(graph: Graph, root: str, without: str | None = None) -> BlockTree:
    """Search the root's component depth first (Hopcroft and Tarjan), as if `without` had failed."""
    # A number above all others makes the failed node look visited, yet never lowers `low`.
    number = {root: 0} if without is None else {without: len(graph), root: 0}
    nodes = [root]
    blocks: list[Block] = []
    unplaced: list[str] = []
    path = []
    node, low, onward, start = root, 0, iter(graph[root]), 0
    while True:
        for near in onward:
            seen = number.get(near)
            if seen is None:
                path.append((node, low, onward, start))
                node, onward, start = near, iter(graph[near]), len(unplaced)
                low = number[near] = len(nodes)
                nodes.append(near)
                unplaced.append(near)
                break
            if seen < low:
                low = seen
        else:
            if not path:
                return BlockTree(nodes, blocks)
            child_low, child_start = low, start
            node, low, onward, start = path.pop()
            if child_low >= number[node]:
                blocks.append(Block(node, unplaced[child_start:]))
                del unplaced[child_start:]
            elif child_low < low:
                low = child_low
