"""Scenario files: faults over time, a step to a line. docs/scenarios.md has the format."""

import os
import re
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from cluster.backends.editing import check_editable
from cluster.capture.pcap import check_replaceable
from cluster.errors import InputError
from cluster.model.edits import (
    AddLink,
    AddNode,
    Edit,
    RemoveLink,
    RemoveNode,
    SetGateway,
    apply_edit,
    check_edit,
)
from cluster.model.faults import (
    Change,
    FailLink,
    FailNode,
    LinkFault,
    RestoreLink,
    RestoreNode,
    SetCost,
    SetDelay,
    SetLoss,
    SetRate,
    check_link,
    check_node,
    failure,
)
from cluster.model.record import Record
from cluster.model.units import parse_delay, parse_rate
from cluster.topology.source import open_source
from meshnode.cost import UNIT, parse_cost

FORMAT = 1
MAX_SECONDS = 7 * 24 * 3600


class Usage(NamedTuple):
    text: str
    counts: range
    flags: tuple[str, ...] = ()


USAGES = {
    "wait": Usage("wait SECONDS", range(1, 2)),
    "verify": Usage("verify", range(1)),
    "ping": Usage("ping --all", range(1), ("--all",)),
    "traffic": Usage("traffic", range(1)),
    "fail": Usage(
        "fail A [B] [--silent | --one-way] [--daemon]",
        range(1, 3),
        ("--silent", "--freeze", "--one-way", "--daemon"),
    ),
    "freeze": Usage("freeze A [--daemon]", range(1, 2), ("--daemon",)),
    "stall": Usage("stall A SECONDS [--daemon]", range(2, 3), ("--daemon",)),
    "restart": Usage("restart A [--daemon]", range(1, 2), ("--daemon",)),
    "restore": Usage("restore A [B], or restore --all", range(3), ("--all",)),
    "cost": Usage("cost A B COST [--one-way]", range(3, 4), ("--one-way",)),
    "loss": Usage("loss A B FRACTION [--one-way]", range(3, 4), ("--one-way",)),
    "rate": Usage("rate A B RATE [--one-way]", range(3, 4), ("--one-way",)),
    "delay": Usage("delay A B TIME [--one-way]", range(3, 4), ("--one-way",)),
    "split": Usage("split A... [--silent]", range(1, 2**31), ("--silent",)),
    "heal": Usage("heal", range(1)),
    "link": Usage("link A B [--cost C]", range(2, 4), ("--cost",)),
    "capture": Usage("capture A B FILE", range(3, 4)),
    "unlink": Usage("unlink A B", range(2, 3)),
    "add": Usage("add A [NEIGHBOUR...] [--cost C]", range(1, 2**31), ("--cost",)),
    "remove": Usage("remove A", range(1, 2)),
    "gateway": Usage("gateway A [--off]", range(1, 2), ("--off",)),
}

_WORD = re.compile(
    r"""\s*(?:\#.*|$|(?:"(?P<double>(?:[^"\\]|\\.)*)"|'(?P<single>[^']*)'|(?P<bare>[^\s"']\S*))"""
    r"(?=\s|$))"
)


@dataclass(frozen=True)
class Wait:
    seconds: float


@dataclass(frozen=True)
class Verify:
    then: str | None = None
    """A test with real packets that must pass too: `ping --all` or `traffic`."""


@dataclass(frozen=True)
class Capture:
    """Of a link, from this step to the scenario's end."""

    a: str
    b: str
    file: Path


Action: TypeAlias = list[Change] | Capture | Edit | Wait | Verify


@dataclass(frozen=True)
class Step:
    line: int
    text: str
    """As written, without its comment."""
    actions: list[Action]


def read_scenario(path: str, record: Record) -> list[Step]:
    """Return the steps, each checked against the network as the steps before it leave it."""
    if path != "-" and not os.path.exists(path):
        raise InputError(f"{path}: no such scenario file")
    source = open_source(path)
    planner, steps, headed = _Planner(record), [], False
    for number, line in enumerate(source.text.split("\n"), 1):
        try:
            words, flags, text = _split(line)
            if not text:
                continue
            if headed:
                steps.append(Step(number, text, planner.plan(words, flags)))
            else:
                _check_head(words + flags)
                headed = True
        except (InputError, ValueError) as error:
            raise source.error(str(error), number) from None
    if not steps:
        raise source.error(f"no steps; a scenario is the line `scenario {FORMAT}`, then its steps")
    return steps


def _check_head(words: list[str]) -> None:
    if len(words) != 2 or words[0] != "scenario":
        raise InputError(f"a scenario starts with the line `scenario {FORMAT}`")
    if words[1] != str(FORMAT):
        raise InputError(f"format {words[1]!r} is not known; this release reads {FORMAT}")


def _split(line: str) -> tuple[list[str], list[str], str]:
    """Return the words, the flags and the line without its comment. No quoted word is a flag."""
    words: list[str] = []
    flags: list[str] = []
    end = 0
    while match := _WORD.match(line, end):
        if match.lastgroup is None:
            return words, flags, line[:end].strip()
        word, end = match[match.lastgroup], match.end()
        if flags[-1:] == ["--cost"] and line[end:].partition("#")[0].strip():
            raise InputError("--cost and its number go at the end of the step")
        if match.lastgroup == "double":
            word = re.sub(r'\\(["\\])', r"\1", word)
        (flags if match.lastgroup == "bare" and word.startswith("--") else words).append(word)
    raise InputError("a quote is not closed, or no space follows it")


def _seconds(word: str) -> Wait:
    if not re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)s?", word):
        raise InputError(f"{word!r} is not a number of seconds, such as 2 or 0.5")
    if (seconds := float(word.removesuffix("s"))) > MAX_SECONDS:
        raise InputError(f"{word} is longer than the limit of {MAX_SECONDS} seconds")
    return Wait(seconds)


def _fraction(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"loss {word!r} is not a fraction, such as 0.2") from None


class _Planner:
    """Turns steps into changes, and tries them on a copy of the network's conditions."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._captures: set[Path] = set()
        self._topology = record.topology.copy()
        self._loss = record.settings.loss
        self._conditions = deepcopy(record.conditions)
        self._cut: list[tuple[str, str]] = []

    def plan(self, words: list[str], flags: list[str]) -> list[Action]:
        verb = (words or flags)[0]
        if verb not in USAGES:
            raise InputError(f"there is no step {verb!r}; choose from: {', '.join(USAGES)}")
        usage, actions = USAGES[verb], None
        exclusive = [flag for flag in flags if flag != "--daemon"]
        if (
            len(words) - 1 in usage.counts
            and len(exclusive) <= 1
            and set(flags) <= set(usage.flags)
        ):
            actions = self._actions(words, flags)
        if actions is None:
            raise InputError(f"write this step as: {usage.text}. Quote an id that has spaces.")
        for action in actions:
            if isinstance(action, list):
                for change in action:
                    self._conditions.apply(change, self._topology)
            elif isinstance(action, Edit):
                self._try_edit(action)
        return actions

    def _capture(self, a: str, b: str, file: Path) -> Capture:
        check_link(self._topology, a, b)
        check_replaceable(file)
        if file.resolve() in self._captures:
            raise InputError(f"an earlier step captures to {file}")
        self._captures.add(file.resolve())
        return Capture(a, b, file)

    def _try_edit(self, edit: Edit) -> None:
        if self._record.backend:
            check_editable(self._record)
        check_edit(edit, self._topology, self._record.settings.mode)
        apply_edit(edit, self._topology, self._conditions)
        self._cut = [(a, b) for a, b in self._cut if b in self._topology.costs.get(a, ())]

    def _actions(self, words: list[str], flags: list[str]) -> list[Action] | None:
        one_way, daemon = "--one-way" in flags, "--daemon" in flags
        match words:
            case ["wait", seconds]:
                return [_seconds(seconds)]
            case ["verify"]:
                return [Verify()]
            case ["ping"] if flags:
                return [Verify("ping --all")]
            case ["traffic"]:
                return [Verify("traffic")]
            case ["fail", a, *rest]:
                silent = "--silent" in flags or "--freeze" in flags
                return [[failure(a, rest[0] if rest else None, silent, one_way, daemon)]]
            case ["freeze", node]:
                return [[FailNode(node, "frozen", daemon)]]
            case ["stall", node, seconds]:
                return [[FailNode(node, "frozen", daemon)], _seconds(seconds), [RestoreNode(node)]]
            case ["restart", node]:
                return [[FailNode(node, "killed", daemon), RestoreNode(node)]]
            case ["restore"] if flags:
                self._cut = []
                nodes = map(RestoreNode, self._conditions.nodes)
                return [[*self._conditions.link_repairs(self._loss), *nodes]]
            case ["restore", node] if not flags:
                return [[RestoreNode(node)]]
            case ["restore", a, b] if not flags:
                return [self._conditions.link_repairs(self._loss, (a, b))]
            case ["cost", a, b, cost]:
                return [[SetCost(a, b, parse_cost(cost), one_way)]]
            case ["loss", a, b, loss]:
                return [[SetLoss(a, b, _fraction(loss), one_way)]]
            case ["rate", a, b, rate]:
                return [[SetRate(a, b, parse_rate(rate), one_way)]]
            case ["delay", a, b, delay]:
                return [[SetDelay(a, b, parse_delay(delay), one_way)]]
            case ["split", *side]:
                return [self._split_off(side, "silent" if flags else "down")]
            case ["link", a, b, *rest] if len(rest) == len(flags):
                return [AddLink(a, b, parse_cost(rest[0]) if rest else UNIT)]
            case ["capture", a, b, file]:
                return [self._capture(a, b, Path(file))]
            case ["unlink", a, b]:
                return [RemoveLink(a, b)]
            case ["add", node, *others, price] if flags:
                return [AddNode(node, tuple(others), parse_cost(price))]
            case ["add", node, *others] if not flags:
                return [AddNode(node, tuple(others))]
            case ["remove", node]:
                return [RemoveNode(node)]
            case ["gateway", node]:
                return [SetGateway(node, not flags)]
            case ["heal"]:
                if not self._cut:
                    raise InputError("there is no split to heal")
                cut, self._cut = self._cut, []
                return [[RestoreLink(a, b) for a, b in cut]]
        return None

    def _split_off(self, nodes: list[str], how: LinkFault) -> list[Change]:
        for node in nodes:
            check_node(self._topology, node)
        side, failed = set(nodes), self._conditions.links
        crossing = ((a, b) for a, b in self._topology.links() if (a in side) != (b in side))
        cut = [link for link in crossing if link not in failed]
        if not cut:
            raise InputError("no working link joins these nodes to the others")
        self._cut += cut
        return [FailLink(a, b, how) for a, b in cut]
