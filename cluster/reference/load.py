"""Load centrality: traffic splits equally over next hops (Maccari et al., 2018)."""

from collections.abc import Mapping

from cluster.reference.paths import PathsTo


def forwarded(paths: PathsTo, traffic: Mapping[str, float]) -> dict[str, float]:
    """Return how much of the others' traffic to the destination passes through each sender."""
    received = dict.fromkeys(paths.distance, 0.0)
    for node in reversed(paths.senders):
        hops = paths.next_hops[node]
        share = (traffic[node] + received[node]) / len(hops)
        for hop in hops:
            received[hop] += share
    del received[paths.destination]
    return received
