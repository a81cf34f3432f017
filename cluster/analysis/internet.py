"""Who has no uplink now, who loses it after one failure, and where its traffic runs."""

from collections.abc import Sequence
from typing import Any

from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted, first, listed, nodes_and_clients
from cluster.analysis.uplinks import Loss, Uplinks
from cluster.reference.sent import to_gateways

Failure = tuple[tuple[str, ...], Loss]
"""A node or the two ends of a link, and what its failure costs."""


def split(network: Network) -> Finding | None:
    """Say what is apart already, and what the other findings leave out. None if nothing is."""
    parts, lone, uplinks = network.parts, network.lone, network.uplinks
    if len(network.trees) == 1 and not network.offline:
        return None
    sizes = [len(part.nodes) for part in parts]
    if len(parts) > 1:
        some = [f"{size:,}" for size in sizes]
        answer = f"No, it is already split into {len(parts):,} parts"
        answer += f", of {listed(some)}" if len(some) < 6 else f", the largest of {some[0]}"
        answer += " nodes."
    elif parts:
        answer = f"Yes, as far as it has links: {sizes[0]:,} nodes."
    else:
        answer = "No: there is no link between running nodes."
    stranded = []
    if uplinks.gateways:
        stranded = sorted(n for part in parts for n in part.nodes if n not in uplinks.served)
    if stranded:
        answer += f" No gateway is in reach of {nodes_and_clients(uplinks.loss(stranded))}."
    left_out = [counted(len(network.offline), "offline node")] if network.offline else []
    if lone:
        which = f" ({network.name(lone[0])})" if len(lone) == 1 else ""
        left_out.append(f"{counted(len(lone), 'node')} with no link{which}")
    if left_out:
        answer += f" The advice leaves out {listed(left_out)}."
    apart = [sorted(part.nodes) for part in parts[1:]]
    details = first([f"A part of {len(nodes):,}: {network.names(nodes)}" for nodes in apart])
    for title, nodes in ("With no link", lone), ("Offline", network.offline):
        if nodes:
            details.append(f"{title}: {network.names(nodes)}")
    return Finding(
        "split",
        "Is the network in one piece?",
        answer,
        details,
        sorted({*stranded, *(node for nodes in apart for node in nodes)}),
        data={"parts": sizes, "no_uplink": stranded, "unlinked": lone, "offline": network.offline},
    )


def failures(uplinks: Uplinks, *, of_gateways: bool) -> tuple[list[Failure], list[Failure]]:
    """Return nodes and links, the worst first: gateways and their VPN links, or all others."""
    nodes: list[Failure] = [
        ((node,), loss)
        for node, loss in uplinks.of_node.items()
        if (node in uplinks.gateways) == of_gateways
    ]
    links: list[Failure] = [
        (ends, loss)
        for ends, loss in uplinks.of_link.items()
        if uplinks.is_vpn(*ends) == of_gateways
    ]
    for found in nodes, links:
        found.sort(key=lambda failure: (-failure[1].nodes, -failure[1].clients, failure[0]))
    return nodes, links


def uplink_findings(network: Network) -> list[Finding]:
    nodes, links = failures(network.uplinks, of_gateways=False)
    return [
        _worst(network, "node", nodes, "gateways"),
        _worst(network, "link", links, "VPN links to gateways"),
        _gateways(network),
        _busiest_links(network),
    ]


def _worst(network: Network, kind: str, found: Sequence[Failure], apart: str) -> Finding:
    uplinks = network.uplinks
    aside = kind == "node" or any(uplinks.is_vpn(*ends) for ends in uplinks.of_link)
    answer = f"None, {apart} aside." if aside else "None."
    if found:
        answer = counted(len(found), kind) + (f", {apart} aside." if aside else ".")
        ends, loss = max(found, key=lambda failure: failure[1].clients)
        if loss.clients > found[0][1].clients:
            answer += f" By clients, {_line(network, (ends, loss))}."
    return Finding(
        f"uplink_{kind}s",
        f"Which {kind}s cut others off from the Internet if they fail?",
        answer,
        first([_line(network, failure) for failure in found]),
        [ends[0] for ends, _ in found if len(ends) == 1],
        [(ends[0], ends[1]) for ends, _ in found if len(ends) == 2],
        {f"uplink_{kind}s": list(map(failure_data, found))},
    )


def _gateways(network: Network) -> Finding:
    uplinks = network.uplinks
    nodes, links = failures(uplinks, of_gateways=True)
    linked = sorted(gateway for gateway in uplinks.gateways if network.graph[gateway])
    if not linked:
        answer = "No gateway has a link."
    elif not nodes:
        answer = "No node depends on one gateway alone."
    elif len(linked) == 1:
        cut = nodes_and_clients(nodes[0][1])
        answer = f"{network.name(linked[0])} is the only one in use, for {cut}. Add a second."
    else:
        answer = f"At worst, {_line(network, nodes[0])}."
    if links:
        answer += f" Of the VPN links, {_line(network, links[0])}."
        answer += " A node can usually dial another gateway." if len(linked) > 1 else ""
    return Finding(
        "gateways",
        "What if a gateway or one of its VPN links fails?" if links else "What if a gateway fails?",
        answer,
        [line for found in (nodes, links) for line in first([_line(network, f) for f in found])],
        linked,
        [(ends[0], ends[1]) for ends, _ in links],
        {"gateways": list(map(failure_data, nodes)), "vpn_links": list(map(failure_data, links))},
    )


def _busiest_links(network: Network) -> Finding:
    topology = network.uplinks.topology
    _, sent = to_gateways(topology.costs, dict.fromkeys(topology.costs, 1.0), topology.gateways)
    loads = {(a, b): round(sent[a][b] + sent[b][a], 9) for a, b in sorted(topology.links())}
    ranked = sorted((link for link in loads if loads[link] > 1), key=lambda link: -loads[link])
    lines = [
        f"{network.link(*link)} carries the traffic of {round(loads[link], 1):,g} nodes"
        for link in ranked
    ]
    return Finding(
        "busiest_links",
        "Which links carry the most traffic to the gateways?",
        f"{lines[0]}." if lines else "None carries more than one node's.",
        first(lines[1:]),
        links=ranked[:9],
        data={
            "busiest_links": [{"link": list(link), "gateway_load": loads[link]} for link in ranked]
        },
    )


def _line(network: Network, failure: Failure) -> str:
    return f"{network.part(failure[0])} cuts off {nodes_and_clients(failure[1])}"


def failure_data(failure: Failure) -> dict[str, Any]:
    ends, loss = failure
    what = {"node": ends[0]} if len(ends) == 1 else {"link": list(ends)}
    return what | {"uplink_cut": loss.nodes, "clients_cut": loss.clients}
