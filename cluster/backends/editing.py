"""Edits of a network with live nodes. Only a new node is started: the others reload."""

from typing import TYPE_CHECKING

from cluster.backends.node_file import clashing_flag
from cluster.errors import ClusterError, InputError
from cluster.model.edits import (
    AddNode,
    Edit,
    RemoveNode,
    SetGateway,
    added_links,
    apply_edit,
    check_edit,
    removed_links,
)
from cluster.model.faults import RestoreLink, RestoreNode
from cluster.model.record import Record

if TYPE_CHECKING:
    from cluster.backends.base import Backend

UNFINISHED = "unfinished_edit"
"""In `record.made`: the edit that the topology has and the nodes may lack, and those nodes."""


def check_editable(record: Record) -> None:
    """Raise InputError if this network's nodes, links and gateways are fixed."""
    fixed = "nodes, links and gateways cannot be changed"
    if flag := clashing_flag(record.settings):
        raise InputError(f"{fixed} with --node-flag={flag}, which overrides the lab's own settings")
    if record.ready and not record.made.get("node_files"):
        raise InputError(
            f"{fixed} in a lab that an earlier release started. Take it down and up again."
        )


async def edit_network(backend: "Backend", edit: Edit) -> None:
    """Make the edit. If it is interrupted, repeating it finishes it.

    What goes is removed before the record forgets it, and what comes is made after the record has
    it, so that `down` always finds everything.
    """
    record = backend.record
    check_editable(record)
    backend.check_access()
    begun, told = record.made.get(UNFINISHED, (None, []))
    if begun != repr(edit):
        check_edit(edit, record.topology, record.settings.mode)
        told = list(dict.fromkeys([*told, *_concerned(edit, record)]))
        record.note_change()
        for a, b in removed_links(edit, record.topology):
            await backend.remove_link(a, b)
        if isinstance(edit, RemoveNode):
            await backend.remove_node(edit.node)
        apply_edit(edit, record.topology, record.conditions)
        record.made[UNFINISHED] = repr(edit), told
        record.save()
        backend.replan()
    if isinstance(edit, AddNode):
        await backend.add_node(edit.node)
    for a, b in added_links(edit):
        await backend.add_link(a, b)
    for node in told:
        if node in record.topology.costs:
            await reload(backend, node)
    # Restoring starts a new node, and gives each new link the lab's loss.
    if isinstance(edit, AddNode):
        await backend.enact(RestoreNode(edit.node))
    else:
        for a, b in added_links(edit):
            await backend.enact(RestoreLink(a, b))
    del record.made[UNFINISHED]
    record.save()


def _concerned(edit: Edit, record: Record) -> list[str]:
    """Return the nodes whose settings change. With a gateway, all accept its default route."""
    topology = record.topology
    if isinstance(edit, SetGateway) or (
        isinstance(edit, RemoveNode) and edit.node in topology.gateways
    ):
        return topology.nodes
    ends = [node for link in added_links(edit) + removed_links(edit, topology) for node in link]
    return [node for node in ends if node in topology.costs]


async def reload(backend: "Backend", node: str) -> None:
    """Bring a node's file up to date, and have the node read it unless it is failed or gone."""
    backend.node_flags(node)
    if node in backend.record.conditions.nodes:
        return
    if await backend.ask(node, {"command": "reload"}) is None and not backend.died(node):
        raise ClusterError(
            f"node {node!r} did not reload its settings. Look at its log, then repeat the change."
        )
