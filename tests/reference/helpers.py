from cluster.topology.model import Topology
from meshnode.cost import UNIT, parse_cost


def network(links, isolated=""):
    """Build a topology from text such as "a b, b c 2, c d 1 5"."""
    topology = Topology()
    for link in filter(None, links.split(",")):
        a, b, *costs = link.split()
        topology.add_link(a, b, *(map(parse_cost, costs) if costs else [UNIT]))
    for node in isolated:
        topology.add_node(node)
    return topology


def exact_status(node, expected):
    """Return the status of a node that has everything right."""

    def summary(other):
        more = {"traffic": expected.traffic[other], "prefixes": []}
        return expected.nodes[other] | more | {"gateway_load": expected.gateway_load.get(other)}

    component = expected.component[node]
    return summary(node) | {
        "id": node,
        "boot": 1,
        "revision": 1,
        "settled": True,
        "mode": expected.mode,
        "score": expected.score,
        "critical_nodes": list(component.critical_nodes),
        "neighbours": {
            n: {
                "cost": cost / UNIT,
                "load": expected.load_sent.get(node, {}).get(n),
                "gateway_load": expected.gateway_load_sent.get(node, {}).get(n),
                "links": [],
            }
            for n, cost in expected.neighbours[node].items()
        },
        "routes": {
            n: {"distance": route.distance / UNIT, "next_hops": route.next_hops}
            for n, route in expected.routes(node).items()
        },
        "network": {n: summary(n) for n in component.nodes if expected.mode == "full"},
    }
