"""How many failures it takes to split the network: its node and link connectivity."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cluster.analysis.cuts import SecondFailures
from cluster.analysis.finding import Finding
from cluster.analysis.network import Network, counted, listed
from cluster.reference.blocks import BlockTree, Graph

if TYPE_CHECKING:
    import networkx as nx

FLOW_STEPS = 200_000
"""Maximum flows × links that one search for a smallest cut may take: a few seconds."""


@dataclass
class Cut:
    """The smallest set of failures found that splits a graph."""

    at_least: int
    """No fewer will do. Below the size of the set only if the search was bounded."""
    nodes: list[str] = field(default_factory=list)
    links: list[tuple[str, str]] = field(default_factory=list)

    @property
    def size(self) -> int:
        return len(self.nodes) + len(self.links)


def failures_to_split(network: Network, second: SecondFailures) -> Finding:
    question, tree = "How many failures does it take to split the network?", network.trees[0]
    parts = len(network.trees)
    answer, subject = "", "it"
    if parts > 1:
        lone = sum(not part.blocks for part in network.trees)
        answer = f"It is already in {parts:,} parts"
        answer += f", counting {counted(lone, 'node')} with no link. " if lone else ". "
        subject = f"the largest part ({counted(len(tree.nodes), 'node')})"
    if not tree.blocks:
        answer += "There is no link to lose."
        return Finding("failures_to_split", question, answer, data={"components": parts})

    cuts = _cuts(network, tree, second)
    answer += _sentence(subject, *cuts)
    details = _examples(network, "", cuts)
    data = {"components": parts, "largest_component": _as_data(tree.nodes, *cuts)}
    core = max(tree.blocks, key=lambda block: len(block.members))
    if len(tree.blocks) > 1 and len(core.members) > 1:
        members = [core.head, *core.members]
        cuts = _cuts(network, BlockTree(members, [core]), second)
        answer += " " + _sentence(f"its meshed core of {len(members):,} nodes", *cuts)
        details += _examples(network, " in the core", cuts)
        data["core"] = _as_data(members, *cuts) | {"members": sorted(members)}
    elif len(tree.blocks) > 1:
        answer += " It is a tree, with no meshed core."
    if any(0 < cut.at_least < cut.size for cut in cuts):
        answer += " The search was bounded, so this is a range."
    return Finding(
        "failures_to_split", question, answer, details, cuts[0].nodes, cuts[1].links, data
    )


def _cuts(network: Network, tree: BlockTree, second: SecondFailures) -> tuple[Cut, Cut]:
    """Return cuts of nodes and of links. By Whitney, nodes ≤ links ≤ the least degree."""
    graph = network.among(tree.nodes)
    weakest = min(graph, key=lambda node: len(graph[node]))
    degree, links = len(graph[weakest]), sum(map(len, graph.values())) // 2
    by_links = Cut(degree, links=[(weakest, near) for near in graph[weakest]])
    if degree == len(graph) - 1:
        return Cut(0), by_links  # all linked to all: no failure of nodes separates the rest

    if len(tree.blocks) > 1:
        by_nodes = Cut(1, [max(graph, key=network.cuts_off)])
    elif pair := second.pairs.get(frozenset(graph)):
        by_nodes = Cut(2, pair[1])
    else:
        by_nodes = Cut(3 if second.untried.isdisjoint(graph) else 2, list(graph[weakest]))
        if by_nodes.at_least < degree and (len(graph) + degree**2 // 2) * links <= FLOW_STEPS:
            import networkx as nx

            nodes = sorted(nx.minimum_node_cut(_networkx(graph)))
            by_nodes = Cut(len(nodes), nodes)

    by_links.at_least = max(by_nodes.at_least, 2)
    if bridges := network.bridges(tree):
        by_links = Cut(1, links=[max(bridges)[1:]])
    elif by_links.at_least < degree and len(graph) * links <= FLOW_STEPS:
        import networkx as nx

        cut = sorted(nx.minimum_edge_cut(_networkx(graph)))
        by_links = Cut(len(cut), links=cut)
    return by_nodes, by_links


def _networkx(graph: Graph) -> "nx.Graph[str]":
    import networkx as nx

    return nx.Graph((a, b) for a in graph for b in graph[a])


def _sentence(subject: str, nodes: Cut, links: Cut) -> str:
    def amount(cut: Cut, noun: str) -> str:
        return (f"{cut.at_least} to " if cut.at_least < cut.size else "") + counted(cut.size, noun)

    if not nodes.size:
        return (
            f"Losing {amount(links, 'link')} can split {subject}; "
            "losing nodes cannot, since all are linked to all."
        )
    return f"Losing {amount(nodes, 'node')} or {amount(links, 'link')} can split {subject}."


def _examples(network: Network, where: str, cuts: tuple[Cut, Cut]) -> list[str]:
    examples = {
        "nodes": network.names(cuts[0].nodes),
        "links": listed([network.link(*link) for link in cuts[1].links]),
    }
    return [f"By {kind}{where}: for example {text}" for kind, text in examples.items() if text]


def _as_data(members: list[str], nodes: Cut, links: Cut) -> dict[str, object]:
    return {
        "size": len(members),
        "node_failures": nodes.size or None,
        "node_failures_at_least": nodes.at_least or None,
        "nodes": nodes.nodes,
        "link_failures": links.size,
        "link_failures_at_least": links.at_least,
        "links": [list(link) for link in links.links],
    }
