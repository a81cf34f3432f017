"""Fail nodes and links, or add links, and say what follows."""

from collections.abc import Iterable

from cluster.analysis.change import Change
from cluster.analysis.finding import Finding
from cluster.errors import InputError
from cluster.model.faults import check_link, check_node
from cluster.topology.model import Topology


def what_if(
    topology: Topology,
    fail: Iterable[str] = (),
    fail_links: Iterable[tuple[str, str]] = (),
    add_links: Iterable[tuple[str, str, int]] = (),
) -> list[Finding]:
    """Make all the changes at once, on a copy. A new link's cost is in millionths."""
    after = topology.copy()
    for a, b in fail_links:
        check_link(topology, a, b)
        if b in after.costs[a]:
            after.remove_link(a, b)
    for node in dict.fromkeys(fail):
        check_node(topology, node)
        after.remove_node(node)
    for a, b, cost in add_links:
        for end in a, b:
            check_node(topology, end)
            if end not in after.costs or end in after.offline:
                raise InputError(f"cannot add a link to {end!r}, which is down")
        if a == b:
            raise InputError(f"cannot link {a!r} to itself")
        if b in after.costs[a]:
            raise InputError(f"{a!r} and {b!r} are linked already")
        after.add_link(a, b, cost)
    change = Change(topology, after)
    return [change.cut_off(), change.load(), change.single_points()]
