"""`routed_load` from the routers' forwarding tables, whichever daemon filled them."""

from graphlib import CycleError, TopologicalSorter

Tables = dict[str, dict[str, list[str]]]
"""Next hops, by node and destination."""


def routed_load(tables: Tables) -> dict[str, float] | None:
    """Return None unless the tables deliver every pair."""
    load = dict.fromkeys(tables, 0.0)
    for destination in tables:
        hops = {node: tables[node].get(destination, []) for node in tables if node != destination}
        if not all(next_hops and set(next_hops) <= tables.keys() for next_hops in hops.values()):
            return None
        try:
            nearest_first = list(TopologicalSorter(hops).static_order())
        except CycleError:
            return None
        passing = dict.fromkeys(tables, 0.0)
        for node in reversed(nearest_first):
            if node != destination:
                load[node] += passing[node] / 2
                for hop in hops[node]:
                    passing[hop] += (1 + passing[node]) / len(hops[node])
    return load
