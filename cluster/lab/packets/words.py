"""What the packets showed, as sentences for commands and scenarios."""

from collections.abc import Sequence

from cluster.lab.packets.counters import Agreement
from cluster.lab.packets.outage import INTERVAL, Outage
from cluster.lab.packets.reach import Reach
from cluster.report.terminal import counted

SHOWN_NODES = 12


def describe_reach(reach: Reach) -> list[str]:
    """Nodes that miss the same others share a line, so that a split takes two."""
    missed = sum(map(len, reach.unreachable.values()))
    if not missed:
        return [f"All {reach.pairs:,} pairs of {counted(len(reach.nodes), 'node')} get through."]
    groups: dict[tuple[str, ...], list[str]] = {}
    for node, others in reach.unreachable.items():
        groups.setdefault(tuple(others), []).append(node)
    lines = [f"  {_some(nodes)} cannot reach {_some(others)}" for others, nodes in groups.items()]
    return [f"{missed:,} of {reach.pairs:,} pairs do not get through:", *lines]


def describe_agreement(found: Agreement) -> str:
    links = f" and {found.link_error:.2%} over links" if found.links else ""
    return (
        f"{found.metric}: relative L2 error {found.router_error:.2%} over routers{links}. "
        f"{found.arrived:,} of {found.sent:,} packets arrived, "
        f"in {counted(found.flows, 'flow')} a {'pair' if found.metric == 'load' else 'node'}."
    )


def describe_outage(outage: Outage) -> str:
    lines = []
    watched = counted(len(outage.gaps), "pair") + " watched"
    if len(outage.gaps) < outage.affected:
        watched += f" (a sample of {outage.affected:,})"
    watched += f", with a packet every {INTERVAL * 1000:g} ms"
    if stuck := [f"{a} -> {b}" for (a, b), gap in outage.gaps.items() if gap is None]:
        lines.append(f"Traffic has not come back for {_some(stuck)}, of {watched}.")
    elif hit := [(gap, pair) for pair, gap in outage.gaps.items() if gap]:
        seconds, (a, b) = max(hit)
        lines.append(
            f"Traffic was interrupted for up to {seconds:.2f} s ({a} -> {b}). "
            f"Packets were lost by {len(hit)} of {watched}."
        )
    elif outage.gaps:
        lines.append(f"Traffic was not interrupted: no loss in {watched}.")
    if outage.cut_off:
        lines.append(
            f"Traffic stays cut off for {outage.cut_off:,} pairs, which have no path left."
        )
    return "\n".join(lines) or "No traffic between the working nodes went that way."


def _some(names: Sequence[str]) -> str:
    more = len(names) - SHOWN_NODES
    return ", ".join(names[:SHOWN_NODES]) + (f" and {more} more" if more > 0 else "")
