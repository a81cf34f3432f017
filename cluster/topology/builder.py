"""The one place that turns what a reader found into a normalised topology."""

import math
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePath

from cluster.topology.facts import Facts, add_facts, read_facts, running
from cluster.topology.facts import number as number
from cluster.topology.model import Topology
from cluster.topology.radio import OWN_NAMES, Radio, add_radio, read_radio
from cluster.topology.source import JsonPath, Source
from meshnode.cost import UNIT, parse_cost
from meshnode.names import check_id

COST_NAMES = ("cost", "weight")
_NOT_COSTS = {"id", "key"}
"""Numbers that only tell parallel links apart."""
_QUALITIES = {"quality", "tq", "source_tq", "target_tq", "lq", "nlq"}
_QUALITIES |= {"linkquality", "neighborlinkquality"}
"""When chosen as the cost, these are inverted."""

Where = int | str | JsonPath
"""A line, a place in words, or the path of a JSON value."""


@dataclass(frozen=True)
class Field:
    """A link attribute that gives the cost."""

    name: str
    """In lower case."""
    quality: bool = False
    """More is better: the cost is 1/quality, and 0 is a dead link."""
    scale: float = 1
    """The value that stands for a cost of 1."""
    broken: float | None = None
    """The cost from which the link is dead. olsrd's word INFINITE always means that."""

    zero_is_dead: bool = False

    def is_dead(self, value: object) -> bool:
        if (found := number(value)) is None:
            return False
        if self.quality or self.zero_is_dead:
            return found == 0
        if self.broken is None:
            return str(value).strip().casefold() == "infinite"
        return found / self.scale >= self.broken

    def parse(self, value: object) -> int:
        """Return the cost in millionths, or raise ValueError with the cause."""
        found = number(value)
        if self.quality:
            if found is None or not 0 < found < math.inf:
                raise ValueError(f"{self.name} {str(value)[:40]!r} is not a quality of 0 or more")
            return parse_cost(self.scale / found)
        if self.scale != 1 and found is not None and found > 0:
            return parse_cost(found / self.scale)
        if isinstance(value, str) and found is None:
            value = value[:40]
        return parse_cost(value if isinstance(value, str | int | float) else repr(value)[:40])


_USUAL = tuple(map(Field, COST_NAMES))
_NO_RADIO = Radio()


def _spelling(name: str) -> str:
    """macOS writes é as e and an accent. Names that look the same must be one node."""
    return unicodedata.normalize("NFC", name.strip())


class Builder:
    """Takes nodes and links as the file spells them. Only aliases must come before links."""

    def __init__(self, source: Source, cost: str | None = None, *, partial: bool = False) -> None:
        self.source = source
        self.partial = partial
        """Whether other files tell the rest, so that nodes or links may be missing here."""
        self.mirrored: set[tuple[str, str]] = set()
        """The directions whose cost is only that of the way back."""
        self._chosen = cost.strip().casefold() if cost else None
        self.cost_names = (self._chosen,) if self._chosen else COST_NAMES
        self._costs: dict[str, dict[str, int]] = {}
        self._labels: dict[str, str] = {}
        self.facts: dict[str, Facts] = {}
        self.listed: set[str] = set()
        self._notes = list(source.notes)
        self._counts: Counter[str] = Counter()
        self._unused: set[str] = set()
        self._expected = {*_NOT_COSTS, *OWN_NAMES}
        self._radio: dict[tuple[str, str], list[Radio]] = {}
        self.aliases: dict[str, str] = {}
        self._resolved: set[str] = set()
        self._dead: set[tuple[str, str]] = set()
        self._skipped: Counter[str] = Counter()

    @property
    def empty(self) -> bool:
        return not self._costs

    def expect(self, *names: str) -> None:
        """Name the numbers that the format defines and that are not costs, to spare a notice."""
        self._expected.update(name.casefold() for name in names)

    def skip(self, what: str) -> None:
        """Count something that is not part of the network. `{s}` marks where its plural goes."""
        self._skipped[what] += 1

    def alias(self, address: object, node: object) -> None:
        """Let links name a node by another address. A listed node's own id outranks it."""
        if isinstance(address, str) and isinstance(node, str):
            self.aliases.setdefault(_spelling(address), _spelling(node))

    def note(self, text: str) -> None:
        """Add a clause to the notice."""
        self._notes.append(text)

    def node(
        self,
        node: object,
        where: Where,
        label: object = None,
        attributes: Mapping[str, object] | None = None,
    ) -> str:
        """List a node, and return its id. `attributes` may tell its state, position and clients."""
        node = self._id(node, where)
        if attributes:
            self.tell(node, read_facts(attributes))
        self._counts["repeated nodes"] += node in self.listed
        self.listed.add(node)
        if isinstance(label, str | int | float):
            text = "".join(c if c.isprintable() else " " for c in str(label))
            if (text := _spelling(" ".join(text.split()))) and text != node:
                self._labels.setdefault(node, text)
        return node

    def tell(self, node: str, facts: Facts) -> None:
        """Record what is known of a node, in case the network has it."""
        if node not in self.listed:
            node = self.aliases.get(node, node)
        self.facts[node] = self.facts[node].filled_from(facts) if node in self.facts else facts

    def link(
        self,
        a: object,
        b: object,
        where: Where,
        attributes: Mapping[str, object],
        *,
        directed: bool = False,
        own: Field | None = None,
        back: Field | None = None,
        radio: Radio = _NO_RADIO,
    ) -> None:
        """Add a link, whose cost is among `attributes`. If directed, it is that from a to b.

        `own` is the format's own field, used without `cost` or `weight`. `back` is that of the
        way back, in a format whose entries hold both directions. `radio` is what the
        format's cost tells of the link's quality.
        """
        a, b = self._end(a, where), self._end(b, where)
        if a == b:
            self._counts["self-loops"] += 1
            return
        given = {k.strip().casefold(): v for k, v in attributes.items() if v not in (None, "")}
        if running(given.get("status")) is False:
            self.skip("link{s} not in service")
            return
        ways = [(a, b, self._cost(given, own, where))]
        if back or not directed:
            ways.append((b, a, self._cost(given, back, where) if back else ways[0][2]))
        repeated = False
        for start, end, cost in ways:
            if cost is None:
                self._dead.add((start, end))
            else:
                repeated |= end in self._costs[start]
                self._costs[start][end] = min(cost, self._costs[start].get(end, cost))
        self._counts["repeated links"] += repeated
        if any(cost is not None for _, _, cost in ways):
            numbers = {k: found for k, v in given.items() if (found := number(v)) is not None}
            self._counts["no share"] += any(
                name in given and not 0 < numbers.get(name, 0) <= 1 for name in OWN_NAMES
            )
            if (radio := read_radio(given, numbers, radio)) != _NO_RADIO:
                self._radio.setdefault((a, b), []).append(radio)
            self._counts["no type"] += "link_type" in given and not radio.type
            used = self._chosen in given or any(
                field and field.name in given for field in (*_USUAL, own, back) if not self._chosen
            )
            self._counts["cost" if used else "no cost"] += 1

    def finish(self, *, lists_nodes: bool, costs_optional: bool = False) -> Topology:
        """Return the topology.

        The flags say what deserves a notice in this format: with `lists_nodes`, a link's end
        that was not listed as a node; without `costs_optional`, a cost on only some links.
        """
        if not self._costs:
            raise self.source.error("it holds no nodes")
        if self._chosen == "hops":
            del self._counts["cost"]
        elif self._chosen and self._counts["no cost"] and not self._counts["cost"]:
            known = ", ".join(map(repr, sorted(self._unused)[:10])) or "none"
            raise self.source.error(
                f"no link has the attribute {self._chosen!r} (numeric attributes: {known})"
            )
        dead = {(min(a, b), max(a, b)) for a, b in self._dead if b not in self._costs[a]}
        for a, b in dead:
            alive = b in self._costs[a] or a in self._costs[b]
            self._counts["half dead" if alive else "dead"] += 1
        for a, neighbours in self._costs.items():
            for b, cost in neighbours.items():
                if a not in self._costs[b]:
                    self._costs[b][a] = cost
                    self.mirrored.add((b, a))
        if costs_optional:
            del self._counts["no cost"]
        if lists_nodes and not self.partial:
            self._counts["unlisted"] = len(self._costs) - len(self.listed)
        name = PurePath(self.source.name.removesuffix(".gz").removesuffix(".bz2")).stem
        topology = Topology(name, self._costs, self._labels, self._notices())
        add_radio(topology, self._radio)
        add_facts(topology, self.facts)
        return topology

    def _end(self, value: object, where: Where) -> str:
        if isinstance(value, str) and (name := _spelling(value)) not in self.listed:
            value = self.aliases.get(name, name)
            if value != name:
                self._resolved.add(name)
        return self._id(value, where)

    def _id(self, value: object, where: Where) -> str:
        if value is None:
            raise self.source.error("a node id is missing", where)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise self.source.error("a node id must be text or a number", where)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        node = _spelling(str(value))
        if node not in self._costs:
            try:
                self._costs[check_id(node)] = {}
            except ValueError as error:
                raise self.source.error(str(error), where) from None
        return node

    def _cost(self, given: dict[str, object], own: Field | None, where: Where) -> int | None:
        """Return the cost, or None for a dead link, which is dead whatever cost is chosen."""
        field = next((f for f in (*_USUAL, own) if f and f.name in given), None)
        if any(f and f.is_dead(given.get(f.name)) for f in (field, own)):
            return None
        if self._chosen == "hops":
            return UNIT
        if self._chosen:
            is_own = own and own.name == self._chosen
            field = own if is_own else Field(self._chosen, self._chosen in _QUALITIES)
        for name in given.keys() - self._unused - _NOT_COSTS:
            if not (field and name == field.name) and number(given[name]) is not None:
                self._unused.add(name)
        if field is None or field.name not in given:
            return UNIT
        if field.is_dead(given[field.name]):
            return None
        if field is own:
            self._expected.add(field.name)
        self._counts["inverted"] += field.quality
        try:
            return field.parse(given[field.name])
        except ValueError as error:
            hint = "--cost NAME takes another attribute, and --cost hops ignores costs"
            raise self.source.error(f"{error}; {hint}", where) from None

    def _notices(self) -> list[str]:
        counts = self._counts
        clauses = self._notes + [
            text.format(f"{count:,} {noun}".format(s="" if count == 1 else "s"))
            for count, noun, text in (
                (len(self._resolved), "secondary id{s}", "resolved {}"),
                (counts["repeated links"], "repeated link{s}", "merged {} (kept the cheapest)"),
                (counts["repeated nodes"], "repeated node{s}", "merged {}"),
                (counts["self-loops"], "self-loop{s}", "dropped {}"),
                (counts["dead"], "dead link{s}", "dropped {}"),
                (counts["half dead"], "link{s}", "kept {} dead one way only"),
                *((count, what, "dropped {}") for what, count in self._skipped.items()),
                (
                    counts["no share"],
                    "link{s}",
                    "ignored a quality on {} (must be above 0, up to 1)",
                ),
                (counts["no type"], "link{s}", "ignored an unknown link_type on {}"),
                (counts["unlisted"], "node{s}", "added {} named only by links"),
                (counts["cost"] and counts["no cost"], "link{s}", "gave cost 1 to {} without one"),
            )
            if count
        ]
        if counts["inverted"]:
            clauses.append("took 1/quality as the cost")
        unused = sorted(self._unused - self._expected)
        if unused and not self._chosen:
            names = ", ".join(repr(name[:40]) for name in unused[:5])
            more = f" and {len(unused) - 5} more" if len(unused) > 5 else ""
            clauses.append(f"did not use the numbers in {names}{more} as costs (see --cost)")
        return ["; ".join(clauses)] if clauses else []
