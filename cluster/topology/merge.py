"""Several files as one network. Each may be one router's view, or only a list of nodes."""

from collections.abc import Sequence
from pathlib import PurePath

from cluster.topology.builder import Builder
from cluster.topology.facts import Facts, add_facts
from cluster.topology.model import Topology

Part = tuple[Topology, Builder]
"""What one file holds, and the builder that knows how much of that the file really said."""


def merge(parts: Sequence[Part]) -> Topology:
    """Join nodes by id or alias. In each direction the cheapest cost that a file states stays."""
    listed = {node for _, builder in parts for node in builder.listed}
    aliases = {a: n for _, builder in parts for a, n in builder.aliases.items() if a not in listed}
    whole = Topology("+".join(part.name for part, _ in parts[:2]) + "+more" * (len(parts) > 2))
    facts: dict[str, Facts] = {}
    ranks: dict[tuple[str, str], tuple[bool, int]] = {}
    for part, builder in parts:
        ids = {node: aliases.get(node, node) for node in part.costs}
        for node in ids.values():
            whole.add_node(node)
        for node, label in part.labels.items():
            whole.labels.setdefault(ids[node], label)
        for node, told in builder.facts.items():
            node = aliases.get(node, node)
            facts[node] = facts.get(node, told).filled_from(told)
        for a, neighbours in part.costs.items():
            for b, cost in neighbours.items():
                way, rank = (ids[a], ids[b]), ((a, b) in builder.mirrored, cost)
                if way[0] == way[1]:
                    continue
                if best := way not in ranks or rank < ranks[way]:
                    ranks[way], whole.costs[way[0]][way[1]] = rank, cost
                if (a, b) in part.qualities and (best or way not in whole.qualities):
                    whole.qualities[way] = part.qualities[a, b]
                if (a, b) in part.types:
                    whole.types.setdefault(way, part.types[a, b])
    for way, kind in whole.types.items():
        if kind != "wireless":
            whole.qualities.pop(way, None)
    add_facts(whole, facts)
    whole.notices = _notices(parts)
    return whole


def _notices(parts: Sequence[Part]) -> list[str]:
    files: dict[str, list[str]] = {}
    for part, builder in parts:
        for notice in part.notices:
            files.setdefault(notice, []).append(PurePath(builder.source.name).name)
    return [
        f"{first}{f' and {len(others):,} more' if others else ''}: {notice}"
        for notice, (first, *others) in files.items()
    ]
