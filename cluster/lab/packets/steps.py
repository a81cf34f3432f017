"""`ping --all` and `traffic` as steps of a scenario, which fail as a `verify` does."""

from cluster.backends.network import Network
from cluster.lab.packets.counters import Statuses, measure
from cluster.lab.packets.reach import ping_all
from cluster.lab.packets.sockets import routed
from cluster.lab.packets.words import describe_agreement, describe_reach
from cluster.verify.checks import Mismatch


def run_step(network: Network, step: str, statuses: Statuses) -> tuple[list[str], list[Mismatch]]:
    """Return what to tell, and what is wrong. A scenario may split the network on purpose."""
    wrong = []
    if step == "traffic":
        agreements = measure(routed(network, step), statuses)
        for found in agreements:
            if not found:
                row = max(found.routers + found.links, key=lambda r: abs(r.counted - r.reported))
                place = "".join(f" on the link to {end}" for end in row.ends[1:])
                text = f"{found.metric}{place} is {row.reported:g}, but {row.counted:g} was counted"
                wrong.append(Mismatch(row.ends[0], "packets", row.reported, text))
        return list(map(describe_agreement, agreements)), wrong
    reach = ping_all(network)
    for node, others in reach.unreachable.items():
        if missed := [other for other in others if other in statuses[node]["routes"]]:
            wrong.append(Mismatch(node, "packets", "arrive", f"cannot reach {', '.join(missed)}"))
    return describe_reach(reach), wrong
