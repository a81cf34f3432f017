"""From the id or name that a user typed to a node of a topology."""

from difflib import get_close_matches

from cluster.errors import InputError
from cluster.topology.model import Topology


def find_node(topology: Topology, name: str, what: str) -> str:
    """Return the node with this id, or else the only one with this name.

    Raises an InputError that starts with `what`, such as the flag that gave the name.
    """
    if name in topology.costs:
        return name
    named = sorted(node for node, label in topology.labels.items() if label == name)
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(
            f"{what}: several nodes are called {name!r}; give an id: {', '.join(named)}"
        )
    like = get_close_matches(name, {*topology.costs, *topology.labels.values()})
    hint = f"did you mean {' or '.join(map(repr, like))}?" if like else some_nodes(topology)
    raise InputError(f"{what}: there is no node {name!r}; {hint}")


def some_nodes(topology: Topology) -> str:
    """Name the first few ids, for a user who gave a wrong one."""
    more = ", ..." if len(topology.costs) > 8 else ""
    return f"the nodes are {', '.join(map(repr, topology.nodes[:8]))}{more}"
