"""The one place that turns what a reader found into a normalised topology."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath

from cluster.topology.model import Topology
from cluster.topology.source import JsonPath, Source
from meshnode.cost import UNIT, parse_cost
from meshnode.names import check_id

COST_NAMES = ("cost", "weight")
_NOT_COSTS = {"id", "key"}
"""Numbers that only tell parallel links apart."""

Where = int | str | JsonPath
"""A line, a place in words, or the path of a JSON value."""


class Builder:
    """Takes nodes and links in any order, as the file spells them."""

    def __init__(self, source: Source, cost: str | None = None) -> None:
        self.source = source
        self._chosen = cost.casefold() if cost else None
        self.cost_names = (self._chosen,) if self._chosen else COST_NAMES
        self._costs: dict[str, dict[str, int]] = {}
        self._labels: dict[str, str] = {}
        self._listed: set[str] = set()
        self._notes = list(source.notes)
        self._counts: Counter[str] = Counter()
        self._unused: set[str] = set()

    def note(self, text: str) -> None:
        """Add a clause to the notice."""
        self._notes.append(text)

    def node(self, node: object, where: Where, label: object = None) -> str:
        """List a node, and return its id."""
        node = self._id(node, where)
        self._counts["repeated nodes"] += node in self._listed
        self._listed.add(node)
        if isinstance(label, str | int | float):
            text = "".join(c if c.isprintable() else " " for c in str(label))
            if (text := " ".join(text.split())) and text != node:
                self._labels.setdefault(node, text)
        return node

    def link(
        self,
        a: object,
        b: object,
        where: Where,
        attributes: Mapping[str, object],
        *,
        directed: bool = False,
    ) -> None:
        """Add a link, whose cost is among `attributes`. If directed, it is that from a to b."""
        a, b = self._id(a, where), self._id(b, where)
        if a == b:
            self._counts["self-loops"] += 1
            return
        cost = self._cost(attributes, where)
        self._counts["repeated links"] += b in self._costs[a]
        for start, end in ((a, b),) if directed else ((a, b), (b, a)):
            self._costs[start][end] = min(cost, self._costs[start].get(end, cost))

    def finish(self, *, lists_nodes: bool, costs_optional: bool = False) -> Topology:
        """Return the topology.

        The flags say what deserves a notice in this format: with `lists_nodes`, a link's end
        that was not listed as a node; without `costs_optional`, a cost on only some links.
        """
        if not self._costs:
            raise self.source.error("it holds no nodes")
        if self._chosen and self._counts["no cost"] and not self._counts["cost"]:
            known = ", ".join(map(repr, sorted(self._unused)[:10])) or "none"
            raise self.source.error(
                f"no link has the attribute {self._chosen!r} (numeric attributes: {known})"
            )
        for a, neighbours in self._costs.items():
            for b, cost in neighbours.items():
                self._costs[b].setdefault(a, cost)
        if costs_optional:
            del self._counts["no cost"]
        if lists_nodes:
            self._counts["unlisted"] = len(self._costs) - len(self._listed)
        name = PurePath(self.source.name.removesuffix(".gz")).stem
        return Topology(name, self._costs, self._labels, self._notices())

    def _id(self, value: object, where: Where) -> str:
        if value is None:
            raise self.source.error("a node id is missing", where)
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise self.source.error("a node id must be text or a number", where)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        node = str(value).strip()
        if node not in self._costs:
            try:
                self._costs[check_id(node)] = {}
            except ValueError as error:
                raise self.source.error(str(error), where) from None
        return node

    def _cost(self, attributes: Mapping[str, object], where: Where) -> int:
        if self._chosen == "hops":
            return UNIT
        given = {k.strip().casefold(): v for k, v in attributes.items() if v not in (None, "")}
        used = next((name for name in self.cost_names if name in given), None)
        for name in given.keys() - self._unused - _NOT_COSTS - {used}:
            if not isinstance(other := given[name], bool):
                with suppress(ValueError, OverflowError):
                    float(other if isinstance(other, str | int | float) else "")
                    self._unused.add(name)
        self._counts["no cost" if used is None else "cost"] += 1
        if used is None:
            return UNIT
        value = given[used]
        try:
            return parse_cost(value if isinstance(value, str | int | float) else repr(value)[:40])
        except ValueError as error:
            raise self.source.error(str(error), where) from None

    def _notices(self) -> list[str]:
        counts = self._counts
        clauses = self._notes + [
            text.format(f"{count:,} {noun}{'' if count == 1 else 's'}")
            for count, noun, text in (
                (counts["repeated links"], "repeated link", "merged {} (kept the cheapest)"),
                (counts["repeated nodes"], "repeated node", "merged {}"),
                (counts["self-loops"], "self-loop", "dropped {}"),
                (counts["unlisted"], "node", "added {} named only by links"),
                (counts["cost"] and counts["no cost"], "link", "gave cost 1 to {} without one"),
            )
            if count
        ]
        if self._unused and not self._chosen:
            names = ", ".join(repr(name[:40]) for name in sorted(self._unused)[:5])
            more = f" and {len(self._unused) - 5} more" if len(self._unused) > 5 else ""
            clauses.append(f"did not use the numbers in {names}{more} as costs")
        return ["; ".join(clauses)] if clauses else []
