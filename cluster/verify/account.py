"""What one node says of itself, checked for type and range before any of it is used."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from cluster.reference.dance import SCORES
from cluster.reference.expected import MODES
from cluster.verify.address import NoAnswer
from cluster.verify.checks import as_number, printable
from meshnode.cost import parse_cost
from meshnode.names import check_id
from meshnode.protocol.limits import MAX_LINKS, MAX_TRAFFIC
from meshnode.protocol.metrics.table import VERIFIED

T = TypeVar("T")

FORMAT = 1
MAX_KNOWN = 2**15
MAX_WARNINGS = 20
MAX_WARNING_CHARACTERS = 400
ROLES = ("critical", "semi-critical", "ordinary")


@dataclass(frozen=True)
class Account:
    id: str
    boot: float
    mode: str
    score: str
    traffic: float
    costs: dict[str, int]
    known: set[str]
    """Every node that it lists, neighbours too."""
    routed_load: float | None
    warnings: list[str]
    status: dict[str, Any]

    @property
    def view(self) -> dict[str, dict[str, Any]]:
        """What it has heard of each node's values. A row that is not usable is left out."""
        rows = {}
        for node, row in self.status["network"].items():
            with suppress(ValueError, TypeError, AttributeError):
                rows[node] = {m.name: _parser(m.kind)(row.get(m.name)) for m in VERIFIED}
        return rows

    @property
    def is_gateway(self) -> bool:
        """By the prefixes that it announces, which a node of any release lists."""
        own = self.status["network"].get(self.id)
        prefixes = own.get("prefixes") if isinstance(own, dict) else None
        return isinstance(prefixes, list) and ("0.0.0.0/0" in prefixes or "::/0" in prefixes)


def read_account(status: dict[str, Any]) -> Account:
    """Raise NoAnswer unless this is a status. Its values may still be wrong."""

    def get(key: str, parse: Callable[[Any], T]) -> T:
        try:
            return parse(status.get(key))
        except (ValueError, TypeError, KeyError):
            raise NoAnswer(f"not a usable status: {key!r} is missing or wrong") from None

    if get("format", _number) != FORMAT:
        raise NoAnswer(f"a status of format {status['format']:g}; this release reads {FORMAT}")
    node, costs = get("id", _id), get("neighbours", _costs)
    if node in costs:
        raise NoAnswer("not a usable status: the node is its own neighbour")
    for metric in VERIFIED:
        get(metric.name, _parser(metric.kind))
    return Account(
        node,
        get("boot", _number),
        get("mode", _one_of(*MODES)),
        get("score", _one_of(*SCORES)),
        get("traffic", lambda value: _number(value, 0, MAX_TRAFFIC)),
        costs,
        {*costs, *get("network", lambda value: _table(value, MAX_KNOWN))},
        get("routed_load", _optional(_number)),
        get("warnings", _warnings),
        status,
    )


def _parser(kind: str) -> Callable[[Any], object]:
    kinds: dict[str, Callable[[Any], object]] = {"role": _one_of(*ROLES), "id": _optional(_id)}
    return kinds.get(kind, _optional(_number))


def _id(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return check_id(value)


def _number(value: object, least: float = -1e100, most: float = 1e100) -> float:
    if (number := as_number(value)) is None or not least <= number <= most:
        raise ValueError
    return number


def _optional(parse: Callable[[Any], T]) -> Callable[[Any], T | None]:
    return lambda value: None if value is None else parse(value)


def _one_of(*choices: str) -> Callable[[Any], str]:
    return lambda value: choices[choices.index(value)]


def _table(value: object, most: int) -> dict[str, Any]:
    if not isinstance(value, dict) or len(value) > most:
        raise ValueError
    return {_id(key): row for key, row in value.items()}


def _costs(value: object) -> dict[str, int]:
    return {n: parse_cost(_number(row["cost"])) for n, row in _table(value, MAX_LINKS).items()}


def _warnings(value: object) -> list[str]:
    if not isinstance(value, list) or not all(isinstance(text, str) for text in value):
        raise TypeError
    return [printable(text[:MAX_WARNING_CHARACTERS]) for text in value[:MAX_WARNINGS]]
