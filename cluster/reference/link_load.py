"""The `load` of every link, with one unit between all nodes."""

from cluster.reference.cache import BlockCache
from cluster.reference.puzis import Costs, by_blocks


def link_loads(costs: Costs, cache: BlockCache | None = None) -> dict[tuple[str, str], float]:
    """Return both directions added and halved, by link with the lesser id first.

    With the `cache` that gave the nodes' load, no block is solved again.
    """
    sent = by_blocks(costs, dict.fromkeys(costs, 1.0), cache=cache, links=True).sent
    return {(a, b): sent[a][b] + sent[b][a] for a in costs for b in costs[a] if a < b}
