"""`meshcluster fail`, `restore`, `cost`, `loss`, `rate` and `delay`."""

from collections.abc import Callable
from typing import Annotated

import typer

from cluster.commands import options
from cluster.commands.lab import check, open_lab, perform
from cluster.errors import InputError
from cluster.lab.lab import Lab
from cluster.lab.packets.outage import OutageWatch
from cluster.lab.packets.words import describe_outage
from cluster.model import store
from cluster.model.faults import Change, SetCost, SetDelay, SetLoss, SetRate, describe, failure
from cluster.model.units import parse_delay, parse_rate
from cluster.report.terminal import say

A = Annotated[str, typer.Argument(metavar="A", help="A node.")]
B = Annotated[str, typer.Argument(metavar="B", help="Its neighbour.")]
OtherEnd = Annotated[
    str | None, typer.Argument(metavar="[B]", help="With a second node: the link between them.")
]
OneWay = Annotated[bool, typer.Option("--one-way", help="Only from A to B.")]
Verify = Annotated[bool, typer.Option("--verify", help="Then verify, and time the convergence.")]


def fail(
    a: A,
    b: OtherEnd = None,
    silent: Annotated[
        bool,
        typer.Option("--silent", "--freeze", help="Freeze the node, or have the link drop all."),
    ] = False,
    one_way: OneWay = False,
    verify: Verify = False,
    lab: options.LabName = None,
    daemon: Annotated[
        bool, typer.Option("--daemon", help="Fail only the node's daemon; its kernel forwards on.")
    ] = False,
) -> None:
    """Cut a node's power, or take a link's carrier down."""
    _change(lab, verify, lambda _: [failure(a, b, silent, one_way, daemon)])


def restore(
    a: Annotated[str | None, typer.Argument(metavar="[A]", help="A node.")] = None,
    b: OtherEnd = None,
    everything: Annotated[bool, typer.Option("--all", help="All failed nodes and links.")] = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Bring back a node or a link. Changed costs and partial loss stay."""
    if everything == (a is not None):
        raise InputError("give a node, the two ends of a link, or --all")
    _change(lab, verify, lambda opened: opened.backend.repairs(a, b))


def cost(
    a: A,
    b: B,
    value: Annotated[str, typer.Argument(metavar="COST", help="A number greater than 0.")],
    one_way: OneWay = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Change the cost of a link."""
    change = SetCost.of(a, b, value, one_way)
    _change(lab, verify, lambda _: [change])


def loss(
    a: A,
    b: B,
    value: Annotated[
        float, typer.Argument(metavar="FRACTION", help="From 0 to below 1, or 1 with --one-way.")
    ],
    one_way: OneWay = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Have a link lose a share of its packets."""
    _change(lab, verify, lambda _: [SetLoss(a, b, value, one_way)])


def rate(
    a: A,
    b: B,
    value: Annotated[str, typer.Argument(metavar="RATE", help="Such as 10mbit; 0 for no limit.")],
    one_way: OneWay = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Limit the bits a second that a link carries."""
    change = SetRate(a, b, parse_rate(value), one_way)
    _change(lab, verify, lambda _: [change])


def delay(
    a: A,
    b: B,
    value: Annotated[str, typer.Argument(metavar="TIME", help="Each way, such as 20ms; or 0.")],
    one_way: OneWay = False,
    verify: Verify = False,
    lab: options.LabName = None,
) -> None:
    """Have a link delay its packets."""
    change = SetDelay(a, b, parse_delay(value), one_way)
    _change(lab, verify, lambda _: [change])


def _change(name: str | None, verify: bool, choose: Callable[[Lab], list[Change]]) -> None:
    name = store.choose(name)
    with OutageWatch() as watch:
        with store.locked(name, say):
            lab = open_lab(name)
            if changes := choose(lab):
                if verify:
                    watch.start(lab.backend, changes)
                perform(lab, lab.apply(changes), "repeat the command to finish the change")
        say("\n".join(map(describe, changes)) or "Nothing has failed.")
        if verify:
            check(lab, None)
        if outage := watch.stop():
            say(describe_outage(outage))
            if outage.seconds is None:
                raise typer.Exit(1)
        elif watch.obstacle:
            say(f"note: {watch.obstacle}")
