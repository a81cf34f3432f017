"""Edits of a simulated network while it runs."""

from cluster.model.edits import (
    AddNode,
    Edit,
    RemoveNode,
    SetGateway,
    added_links,
    apply_edit,
    removed_links,
)
from cluster.model.faults import FailLink, FailNode, RestoreLink, RestoreNode
from cluster.sim.network import Simulation
from cluster.sim.wiring import Host


def edit_simulation(simulation: Simulation, edit: Edit) -> None:
    """What is removed stays behind as a dead wire or an empty host, which datagrams may name."""
    for a, b in removed_links(edit, simulation.topology):
        simulation.apply(FailLink(a, b))
    if isinstance(edit, RemoveNode):
        simulation.apply(FailNode(edit.node))
    apply_edit(edit, simulation.topology, simulation.conditions)
    if isinstance(edit, AddNode):
        simulation.hosts[edit.node] = Host(edit.node)
        simulation.apply(RestoreNode(edit.node))
    for a, b in added_links(edit):
        simulation.lay_cable(a, b)
        simulation.apply(RestoreLink(a, b))
    if isinstance(edit, SetGateway):
        prefixes = simulation.settings(edit.node).prefixes
        if edit.node in simulation.nodes():
            simulation.announce(edit.node, prefixes)
        elif frozen := simulation.hosts[edit.node].node:
            frozen.set_prefixes(prefixes, simulation.now)
