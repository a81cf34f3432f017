"""Changes to what a running network is made of: its nodes, links and gateways.

A fault leaves the topology alone and can be restored. An edit changes the topology itself.
"""

from dataclasses import dataclass
from typing import TypeAlias

from cluster.errors import InputError
from cluster.model.addresses import AddressPlan
from cluster.model.faults import Conditions, check_link, check_node, link_key
from cluster.model.gateways import add_gateways
from cluster.topology import Topology
from meshnode.cost import UNIT, format_cost, parse_cost
from meshnode.names import check_id


@dataclass(frozen=True)
class AddLink:
    a: str
    b: str
    cost: int = UNIT
    """In millionths, each way."""


@dataclass(frozen=True)
class RemoveLink:
    a: str
    b: str


@dataclass(frozen=True)
class AddNode:
    node: str
    neighbours: tuple[str, ...] = ()
    cost: int = UNIT
    """Of each of its links, in millionths."""


@dataclass(frozen=True)
class RemoveNode:
    node: str


@dataclass(frozen=True)
class SetGateway:
    node: str
    on: bool = True


Edit: TypeAlias = AddLink | RemoveLink | AddNode | RemoveNode | SetGateway


def millionths(cost: float | str) -> int:
    """Take a cost as a topology file has it, such as 2.5, or raise InputError."""
    try:
        return parse_cost(cost)
    except ValueError as error:
        raise InputError(str(error)) from None


def describe_edit(edit: Edit) -> str:
    match edit:
        case AddLink(a, b, cost):
            return f"Link {a} <-> {b} is added, and costs {format_cost(cost)}."
        case RemoveLink(a, b):
            return f"Link {a} <-> {b} is removed."
        case AddNode(node, neighbours):
            return f"Node {node} is added, linked to {', '.join(neighbours) or 'no other'}."
        case RemoveNode(node):
            return f"Node {node} is removed."
        case SetGateway(node, on):
            return f"Node {node} is {'a' if on else 'no'} gateway."


def added_links(edit: Edit) -> list[tuple[str, str]]:
    if isinstance(edit, AddNode):
        return [(edit.node, other) for other in edit.neighbours]
    return [(edit.a, edit.b)] if isinstance(edit, AddLink) else []


def removed_links(edit: Edit, before: Topology) -> list[tuple[str, str]]:
    if isinstance(edit, RemoveNode):
        return [(edit.node, other) for other in before.costs[edit.node]]
    return [(edit.a, edit.b)] if isinstance(edit, RemoveLink) else []


def check_edit(edit: Edit, topology: Topology, mode: str) -> None:
    """Raise InputError unless the edit can be made."""
    match edit:
        case AddLink(a, b):
            check_node(topology, a)
            check_node(topology, b)
            if a == b:
                raise InputError(f"a link needs two nodes, and both ends are {a!r}")
            if b in topology.costs[a]:
                raise InputError(
                    f"{a!r} and {b!r} are linked already; `cost` and `restore` change that link"
                )
        case RemoveLink(a, b):
            check_link(topology, a, b)
        case AddNode(node, neighbours):
            _check_new_node(topology, node, neighbours)
        case RemoveNode(node):
            check_node(topology, node)
            if len(topology.costs) == 1:
                raise InputError(f"{node!r} is the last node; `down` removes a whole lab")
        case SetGateway(node, on):
            check_node(topology, node)
            if on:
                add_gateways(topology.copy(), [node], mode)


def _check_new_node(topology: Topology, node: str, neighbours: tuple[str, ...]) -> None:
    try:
        check_id(node)
    except ValueError as error:
        raise InputError(str(error)) from None
    if node != node.strip():
        raise InputError(f"the id {node!r} starts or ends with a space")
    if node in topology.costs:
        raise InputError(f"there is a node {node!r} already")
    for place, other in enumerate(neighbours):
        check_node(topology, other)
        if other in neighbours[:place]:
            raise InputError(f"the neighbour {other!r} is named twice")


def apply_edit(edit: Edit, topology: Topology, conditions: Conditions) -> None:
    """Make an edit that `check_edit` has passed, in place. Faults go with their link or node."""
    AddressPlan(topology).pin(topology)
    for a, b in removed_links(edit, topology):
        topology.remove_link(a, b)
        _forget(conditions, (a, b), (b, a))
    match edit:
        case AddNode(node):
            topology.add_node(node)
            topology.numbers.setdefault(node, len(topology.numbers))
        case RemoveNode(node):
            topology.remove_node(node)
            _forget(conditions, node)
        case SetGateway(node, on):
            (topology.gateways.add if on else topology.gateways.discard)(node)
    if isinstance(edit, AddLink | AddNode):
        for a, b in added_links(edit):
            topology.add_link(a, b, edit.cost)
            topology.link_numbers.setdefault(link_key(a, b), len(topology.link_numbers))


def _forget(conditions: Conditions, *keys: object) -> None:
    for table in vars(conditions).values():
        for key in keys:
            if isinstance(table, set):
                table.discard(key)
            else:
                table.pop(key, None)
