"""The bridging nodes, and the most and least important ones."""

import math
from collections.abc import Mapping

from cluster.analysis.finding import Finding
from cluster.analysis.network import NAMES, Network, counted, first


def bridging_nodes(network: Network) -> Finding:
    field = "lbc" if network.local else "bridging"
    score = {node: value for node in network.graph if (value := network.value(node, field)) > 0}
    ranked = sorted(score, key=lambda node: -score[node])
    if len(ranked) > (quarter := math.ceil((len(network.graph) - len(network.lone)) / 4)):
        ranked = [node for node in ranked if score[node] >= score[ranked[quarter - 1]]]
    answer = "None: no node relays for others."
    if ranked:
        share = "the top quarter" if len(ranked) >= quarter else "all that score above 0"
        share += " (with ties)" if len(ranked) > quarter else ""
        answer = (
            f"{counted(len(ranked), 'node')}, {share} by {field}, led by "
            f"{network.name(ranked[0])}. They join better-linked areas through few links of "
            "their own, so watch them for overload."
        )
    lines = [
        f"{network.name(node)}: {field} {score[node]:,.2f}, "
        + counted(len(network.graph[node]), "link")
        + (", a cut point" if node in network.pieces else "")
        for node in ranked
    ]
    return Finding(
        "bridging_nodes",
        "Which nodes bridge between regions?",
        answer,
        first(lines),
        ranked,
        data={"field": field, "bridging_nodes": [{"node": n, field: score[n]} for n in ranked]},
    )


def most_important(network: Network, eigenvector: Mapping[str, float]) -> Finding:
    ranked = ranking(network, eigenvector)
    top = [node for node in ranked[:NAMES] if network.carried(node) > 0]
    answer = "None stands out: no node relays for others."
    details = [_why(network, node, eigenvector) for node in top]
    if top:
        tied = sum(network.carried(node) == network.carried(top[0]) for node in ranked) - 1
        answer = f"{details.pop(0)}."
        answer += f" It ties with {counted(tied, 'other node')}." if tied else ""
    # Each component has its own scale, so only one can be ranked.
    best = sorted(network.trees[0].nodes, key=lambda node: (-eigenvector[node], node))[:3]
    if eigenvector[best[0]] > min(eigenvector[node] for node in network.trees[0].nodes):
        where = " in the largest part" if len(network.trees) > 1 else ""
        details.append(
            f"Best linked to other well-linked nodes{where} (eigenvector centrality): "
            + ", ".join(f"{network.name(node)} {eigenvector[node]:.2f}" for node in best)
        )
    return Finding(
        "most_important",
        "Which nodes matter most, and why?",
        answer,
        details,
        top,
        data={
            "field": "ego_betweenness" if network.local else "betweenness",
            "ranking": ranked,
            "by_eigenvector": best,
        },
    )


def least_important(network: Network, eigenvector: Mapping[str, float]) -> Finding:
    ranked = [node for node in reversed(ranking(network, eigenvector)) if network.graph[node]]
    lone = network.lone
    idle = [
        node
        for node in ranked
        if not network.carried(node)
        and node not in network.pieces
        and node not in network.uplinks.gateways
    ]
    ends = sum(len(network.graph[node]) == 1 for node in idle)
    details = [_why(network, node, eigenvector) for node in ranked[:NAMES]]
    if idle:
        why = "whose neighbours all link to each other" if network.local else "on no shortest path"
        single = f" ({ends:,} with a single link)" if ends else ""
        answer = (
            f"{counted(len(idle), 'node')} {why}{single}. Losing such a node cuts off no other. "
            f"The most remote, by eigenvector centrality, is {network.name(idle[0])}."
        )
    elif ranked:
        answer = f"Every linked node relays for others. The least used: {details[0]}."
    else:
        answer = "All alike."
    if lone:
        answer += f" {counted(len(lone), 'node')} with no link can reach nobody."
        details.append(f"With no link: {network.names(lone)}")
    least = idle or ranked[:NAMES]
    return Finding(
        "least_important",
        "Which nodes matter least, and why?",
        answer,
        details,
        least,
        data={"least_important": least, "isolated": lone},
    )


def ranking(network: Network, eigenvector: Mapping[str, float]) -> list[str]:
    """Return the nodes, most important first."""
    return sorted(network.graph, key=lambda node: (-network.carried(node), -eigenvector[node]))


def _why(network: Network, node: str, eigenvector: Mapping[str, float]) -> str:
    carried, links = network.carried(node), counted(len(network.graph[node]), "link")
    if network.local:
        role = f"has ego betweenness {carried:,.1f}"
    elif carried:
        others = next(len(tree.nodes) for tree in network.trees if node in tree.nodes) - 1
        share = carried / max(others * (others - 1) / 2, 1)
        role = f"carries {100 * share:.3g}% of the shortest paths between other nodes"
        role += " of its part" if len(network.trees) > 1 else ""
    else:
        role = "is on no shortest path"
    if lost := network.cuts_off(node):
        role += f" and cuts off {counted(lost, 'node')} if it fails"
    elif carried:
        role += ", but there is a way round it"
    return f"{network.name(node)} {role} ({links}, eigenvector {eigenvector[node]:.2g})"
