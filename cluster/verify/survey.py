"""Rebuild a network from its nodes' accounts, and verify as much as those accounts decide."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from cluster.reference import reference
from cluster.topology import Topology
from cluster.verify.account import Account, read_account
from cluster.verify.address import PATIENCE, Address, NoAnswer
from cluster.verify.checks import SILENT, Mismatch, as_number, check, is_first_release
from cluster.verify.radio import is_measured, reported_link
from cluster.verify.wait import Look, Progress, wait_until_exact
from meshnode.protocol.metrics.table import VERIFIED

HOLD = 1.0
"""Seconds between two looks, which must agree."""
AT_ONCE = 128
FORGOTTEN_IN = 4.0
"""Seconds in which a network forgets a node that has just died. One known for longer is alive."""

REACH = {metric.name: metric.reach for metric in VERIFIED if metric.reach is not None}
"""A value is decided once the links of all nodes within so many hops are known."""


@dataclass
class Survey:
    """One look at all addresses."""

    accounts: dict[str, Account] = field(default_factory=dict)
    addresses: dict[str, list[str]] = field(default_factory=dict)
    """Of each id that answered, one for each running node: so more than one means twins."""
    silent: dict[str, str] = field(default_factory=dict)
    """Why each address gave no status."""
    missing: list[str] = field(default_factory=list)
    """Nodes that others list, and that answered at no address."""
    topology: Topology = field(default_factory=Topology)
    mode: str = "full"
    score: str = "volume"
    parts: int = 0
    whole: list[str] = field(default_factory=list)
    """Nodes whose whole component answered, so that all their values were compared."""
    partial: dict[str, list[str]] = field(default_factory=dict)
    """The fields that were compared, for each other node that answered."""
    wrong: list[Mismatch] = field(default_factory=list)
    held: bool = False
    """The look before this one found the same network, and no wrong value either."""

    @property
    def twins(self) -> dict[str, list[str]]:
        return {node: places for node, places in self.addresses.items() if len(places) > 1}

    @property
    def measured(self) -> set[tuple[str, str]]:
        """The (node, neighbour) pairs whose cost the node measures."""
        return {
            (node, other)
            for node, account in self.accounts.items()
            for other in account.costs
            if is_measured(reported_link(account.status, other))
        }

    @property
    def exact(self) -> bool:
        return bool(self.whole) and not (self.wrong or self.partial or self.missing)

    @property
    def verified(self) -> bool:
        return self.exact and self.held

    @property
    def mismatches(self) -> list[Mismatch]:
        return [
            *(Mismatch(node, "status", "a status", SILENT) for node in self.missing),
            *(Mismatch(node, "address", "one", places) for node, places in self.twins.items()),
            *self.wrong,
        ]


async def gather(
    addresses: Sequence[Address], timeout: float, progress: Callable[[Progress], None]
) -> tuple[Survey, float]:
    """Look until all answer and are verified, or time is up. Return the last look, and its time."""
    watch = _Surveyor(addresses, timeout)
    with suppress(_Unlisted):
        await wait_until_exact(watch, timeout, HOLD, progress)
    return watch.survey, watch.seconds


class _Unlisted(Exception):
    """All addresses answer, and the network has more nodes: no wait would verify it."""


class _Surveyor:
    """Each look asks every address and rebuilds the network, since no topology is given."""

    def __init__(self, addresses: Sequence[Address], timeout: float) -> None:
        self.survey, self.seconds = Survey(), 0.0
        self._addresses = addresses
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()
        self._deadline = self._began + timeout
        self._since = self._missing_since = 0.0

    async def look(self) -> Look:
        answers = await _ask_all(self._addresses, max(self._deadline, self._clock() + PATIENCE))
        last, survey = self.survey, await asyncio.to_thread(judge, answers)
        survey.held = last.exact and _fixed_costs(last) == _fixed_costs(survey)
        self.survey, self.seconds = survey, self._clock() - self._began
        if not survey.held:
            self._since = self.seconds
        total = len(self._addresses)
        if survey.silent or survey.missing != last.missing:
            self._missing_since = self.seconds
        waited = total == 1 or self.seconds - self._missing_since >= FORGOTTEN_IN
        if survey.missing and not survey.silent and waited:
            raise _Unlisted
        exact = set(survey.whole) - {mismatch.node for mismatch in survey.wrong}
        return Look(
            Progress(self.seconds, total, total - len(survey.silent), len(exact)),
            self._since if survey.exact else None,
            # Two looks that agree are the hold, even if the timer between them fired early.
            math.inf if survey.held else -math.inf,
            complete=not survey.silent,
        )

    async def pause(self) -> None:
        await asyncio.sleep(HOLD)


def _fixed_costs(survey: Survey) -> dict[str, dict[str, int | None]]:
    """A measured cost may move between two looks, if each look is exact for its own costs."""
    measured = survey.measured
    return {
        a: {b: None if (a, b) in measured else cost for b, cost in costs.items()}
        for a, costs in survey.topology.costs.items()
    }


async def _ask_all(addresses: Sequence[Address], deadline: float) -> dict[str, Account | str]:
    turns = asyncio.Semaphore(AT_ONCE)

    async def ask(address: Address) -> tuple[str, Account | str]:
        try:
            async with asyncio.timeout_at(deadline), turns:
                return address.text, read_account(await address.ask("status"))
        except NoAnswer as error:
            return address.text, str(error)
        except TimeoutError:
            return address.text, "no whole answer in time"

    return dict(await asyncio.gather(*map(ask, addresses)))


def judge(answers: Mapping[str, Account | str]) -> Survey:
    """`answers` has each address's account, or why it gave none."""
    survey, seen, known = Survey(), set(), set[str]()
    for address, answer in answers.items():
        if isinstance(answer, str):
            survey.silent[address] = answer
        elif (answer.id, answer.boot) not in seen:
            seen.add((answer.id, answer.boot))
            known |= answer.known
            survey.accounts.setdefault(answer.id, answer)
            survey.addresses.setdefault(answer.id, []).append(address)
    if accounts := survey.accounts.values():
        survey.missing = sorted(known - survey.accounts.keys())
        survey.mode = Counter(account.mode for account in accounts).most_common(1)[0][0]
        survey.score = Counter(account.score for account in accounts).most_common(1)[0][0]
        survey.topology = _rebuild(survey)
        _compare(survey)
    return survey


def _rebuild(survey: Survey) -> Topology:
    """A link needs both ends' word, unless one end is missing: then its cost is a stand-in."""
    topology, twins = Topology("collected"), survey.twins
    for node in sorted(survey.accounts):
        topology.add_node(node)
    for node, account in survey.accounts.items():
        if account.is_gateway:
            topology.gateways.add(node)
        for other, cost in account.costs.items():
            far = survey.accounts.get(other)
            if far and node in far.costs:
                topology.add_link(node, other, cost, far.costs[node])
            elif far is None or other in twins:
                topology.add_link(node, other, cost)
    for node, other in survey.measured:
        if other in topology.costs[node]:
            _note_radio(topology, node, other, reported_link(survey.accounts[node].status, other))
    return topology


def _note_radio(topology: Topology, node: str, other: str, link: Mapping[str, Any]) -> None:
    """Keep what the node has measured, so that the collected network can be run as a lab."""
    topology.types[node, other] = topology.types[other, node] = link["type"]
    quality = as_number(link.get("quality_in")) or 0
    if link["type"] == "wireless" and link.get("measured_by") == "multicast" and 0 < quality <= 1:
        topology.qualities[other, node] = quality


def _compare(survey: Survey) -> None:
    costs = survey.topology.costs
    hops = _hops(costs, {*(costs.keys() - survey.accounts.keys()), *survey.twins})
    survey.whole = [node for node in costs if node not in hops]
    traffic = {node: survey.accounts[node].traffic for node in survey.whole}
    closed = Topology(costs={node: costs[node] for node in survey.whole})
    closed.gateways = survey.topology.gateways.intersection(survey.whole)
    released = {n for n, account in survey.accounts.items() if is_first_release(account.status)}
    expected = reference(closed, survey.mode, survey.score, traffic)
    survey.parts = len({component.nodes[0] for component in expected.component.values()})
    for node in survey.whole:
        survey.wrong += check(node, survey.accounts[node].status, expected, released)

    expected = reference(Topology(costs={n: costs[n] for n in hops}), "local", survey.score)
    for node, account in survey.accounts.items():
        if node in hops:
            fields = survey.partial[node] = [f for f, reach in REACH.items() if reach < hops[node]]
            own = {key: account.status.get(key) for key in fields}
            survey.wrong += [m for m in check(node, own, expected) if m.field in fields]


def _hops(costs: Mapping[str, Mapping[str, int]], sources: Iterable[str]) -> dict[str, int]:
    """Return how far each node is from the nearest source, if it reaches one."""
    queue = list(sources)
    hops = dict.fromkeys(queue, 0)
    for node in queue:
        for other in costs[node]:
            if other not in hops:
                hops[other] = hops[node] + 1
                queue.append(other)
    return hops
