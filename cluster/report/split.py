"""The sentence that comes first about a lab in several parts, whose values may all be exact."""

from cluster.topology import Topology

NAMED = 8


def parts_of(topology: Topology) -> list[list[str]]:
    """Return the nodes of each part that links hold together, the largest part first."""
    parts, seen = [], set()
    for start in topology.costs:
        if start not in seen:
            seen.add(start)
            part = [start]
            for node in part:
                found = [other for other in topology.costs[node] if other not in seen]
                seen.update(found)
                part += found
            parts.append(part)
    return sorted(parts, key=len, reverse=True)


def split_notice(topology: Topology) -> str | None:
    parts = parts_of(topology)
    if len(parts) < 2:
        return None
    rest = [node for part in parts[1:] for node in part]
    names = ", ".join(rest[:NAMED]) + (f" and {len(rest) - NAMED:,} more" * (len(rest) > NAMED))
    others = f"the other {len(parts[0]):,} nodes" if len(parts[0]) > 1 else parts[0][0]
    return f"Split into {len(parts):,} parts: {names} cannot reach {others}."
