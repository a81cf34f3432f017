"""DANCE with a radius of two hops: scores, roles and critical nodes (Wehmuth and Ziviani)."""

from collections.abc import Callable, Mapping

from cluster.reference.lbc import Adjacency

SCORES: dict[str, Callable[[int], int]] = {"volume": lambda degree: degree, "size": lambda _: 1}
"""What a node of a given degree adds to the score of each node within two hops."""


def scores(adjacent: Adjacency, score: str) -> dict[str, int]:
    """Return each node's sum over the nodes within two hops, itself included."""
    weight = {node: SCORES[score](len(near)) for node, near in adjacent.items()}
    ball = {node: {node, *near} for node, near in adjacent.items()}
    ball_sum = {node: sum(map(weight.__getitem__, near)) for node, near in ball.items()}
    result = {}
    for node, near in ball.items():
        # Start from the largest ball, so that a hub's is not summed again for each of its leaves.
        hub = max(near, key=lambda n: len(ball[n]))
        rest = set().union(*(ball[n] for n in near if n != hub)) - ball[hub]
        result[node] = ball_sum[hub] + sum(map(weight.__getitem__, rest))
    return result


def elect(adjacent: Adjacency, score: Mapping[str, int]) -> dict[str, tuple[str, str]]:
    """Return each node's role and critical node."""
    ranking = sorted(adjacent, key=lambda node: (score[node], node))
    rank = {node: place for place, node in enumerate(ranking)}.__getitem__
    best_near = {node: max((node, *near), key=rank) for node, near in adjacent.items()}
    choice = {
        node: max((best_near[n] for n in (node, *near)), key=rank)
        for node, near in adjacent.items()
    }

    # Best first: a node only ever takes the critical node of one that outranks it.
    result: dict[str, tuple[str, str]] = {}
    for node in reversed(ranking):
        if choice[node] != node:
            result[node] = ("ordinary", result[choice[node]][1])
            continue
        two_hops = set(adjacent[node]).union(*(adjacent[n] for n in adjacent[node]))
        if dissenters := [n for n in two_hops if choice[n] != node]:
            # A dissenter is ordinary, so its critical node is that of its choice.
            result[node] = ("semi-critical", result[choice[max(dissenters, key=rank)]][1])
        else:
            result[node] = ("critical", node)
    return result
