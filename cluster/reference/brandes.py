"""Betweenness: traffic splits equally over whole paths (Brandes's dependency accumulation)."""

from cluster.reference.paths import PathsTo


def dependencies(paths: PathsTo) -> dict[str, float]:
    """Return δ: each sender's share of the others' shortest paths to the destination."""
    # σ stays an integer, which cannot overflow. Only ratios of at most 1 become floats.
    sigma = {paths.destination: 1}
    for node in paths.senders:
        sigma[node] = sum(map(sigma.__getitem__, paths.next_hops[node]))

    delta = dict.fromkeys(paths.distance, 0.0)
    for node in reversed(paths.senders):
        for hop in paths.next_hops[node]:
            delta[hop] += sigma[hop] / sigma[node] * (1 + delta[node])
    del delta[paths.destination]
    return delta
