"""`meshcluster link`, `unlink`, `add`, `remove` and `gateway`."""

from typing import Annotated

import typer

from cluster.commands import options
from cluster.commands.change import A, B, Verify
from cluster.commands.lab import check, open_lab, perform
from cluster.model import store
from cluster.model.edits import (
    AddLink,
    AddNode,
    Edit,
    RemoveLink,
    RemoveNode,
    SetGateway,
    describe_edit,
    millionths,
)
from cluster.report.terminal import say

Node = Annotated[str, typer.Argument(metavar="NODE", help="A node's id.")]
Cost = Annotated[str, typer.Option("--cost", metavar="C", help="Of a new link, each way.")]


def link(
    a: A,
    b: Annotated[str, typer.Argument(metavar="B", help="Another node.")],
    cost: Cost = "1",
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Add a link to a lab."""
    _edit(lab, verify, AddLink(a, b, millionths(cost)))


def unlink(a: A, b: B, verify: Verify = False, lab: options.LabName = None) -> None:
    """Remove a link from a lab for good."""
    _edit(lab, verify, RemoveLink(a, b))


def add(
    node: Node,
    neighbours: Annotated[
        list[str] | None, typer.Argument(metavar="[NEIGHBOUR]...", help="The nodes to link it to.")
    ] = None,
    cost: Cost = "1",
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Add a node to a lab."""
    _edit(lab, verify, AddNode(node, tuple(neighbours or ()), millionths(cost)))


def remove(node: Node, verify: Verify = False, lab: options.LabName = None) -> None:
    """Remove a node and its links from a lab for good."""
    _edit(lab, verify, RemoveNode(node))


def gateway(
    node: Node,
    off: Annotated[bool, typer.Option("--off", help="Withdraw them.")] = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Have a lab's node announce the default routes."""
    _edit(lab, verify, SetGateway(node, not off))


def _edit(name: str | None, verify: bool, edit: Edit) -> None:
    name = store.choose(name)
    with store.locked(name, say):
        lab = open_lab(name)
        perform(lab, lab.backend.edit(edit), "repeat the command to finish the change")
    say(describe_edit(edit))
    if verify:
        check(lab, None)
