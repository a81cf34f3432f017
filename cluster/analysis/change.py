"""What differs between two states of a network: two snapshots, or before and after a what-if."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from cluster.analysis.finding import Finding
from cluster.analysis.internet import failures
from cluster.analysis.network import Network, counted, first, listed, nodes_and_clients
from cluster.analysis.uplinks import Loss
from cluster.reference.link_load import link_loads
from cluster.reference.puzis import by_blocks
from cluster.reference.sent import to_gateways
from cluster.topology.model import Topology

Ends = tuple[str, ...]
"""A node, or a link with the lesser id first."""
T = TypeVar("T", str, tuple[str, str])


class Change:
    """An offline node counts as absent."""

    def __init__(self, before: Topology, after: Topology) -> None:
        labels = before.labels | after.labels
        self.old, self.new = (Network(state, {}, labels) for state in (before, after))
        self.by_uplinks = bool(before.gateways or after.gateways)

    def vanished(self) -> Finding:
        return self._only_in(self.old, self.new, "vanished", "What vanished or went offline?")

    def appeared(self) -> Finding:
        return self._only_in(self.new, self.old, "appeared", "What appeared or came online?")

    def _only_in(self, this: Network, other: Network, key: str, question: str) -> Finding:
        here, there = this.uplinks.topology, other.uplinks.topology
        nodes, links = _less(here.nodes, there.nodes), _less([*here.links()], [*there.links()])
        gateways = sorted(here.gateways - there.gateways)
        # The links of a node that came or went are no news of their own.
        alone = [link for link in links if all(end in there.costs for end in link)]
        groups = {
            "gateway": [this.name(node) for node in gateways],
            "node": [this.name(node) for node in nodes],
            "link": [this.link(*link) for link in alone + _less(links, alone)],
        }
        groups = {noun: names for noun, names in groups.items() if names}
        answer = listed([counted(len(names), noun) for noun, names in groups.items()])
        details = [f"{noun.capitalize()}s: {listed(names)}" for noun, names in groups.items()]
        data = {"nodes": nodes, "links": list(map(list, links)), "gateways": gateways}
        return Finding(key, question, f"{answer or 'Nothing'}.", details, nodes, links, data)

    def cut_off(self) -> Finding:
        """Name the running nodes that lose their uplink; without gateways, their component."""
        old, new = self.old, self.new
        if self.by_uplinks:
            both = old.graph.keys() & new.graph.keys()
            lost = sorted(both & old.uplinks.served - new.uplinks.served)
            gained = sorted(both & new.uplinks.served - old.uplinks.served)
        else:
            lost, gained = _separated(old, new), _separated(new, old)
        loss, what = new.uplinks.loss(lost), "the Internet" if self.by_uplinks else "the rest"
        answer = f"{nodes_and_clients(loss)}: {new.names(lost)}." if lost else "No running node."
        gone = old.uplinks.loss(old.graph.keys() - new.graph.keys())
        if gone.clients:
            answer += f" The nodes that are down had {counted(gone.clients, 'client')} themselves."
        if lost and new.uplinks.gateways and self._can_dial(lost):
            answer += " Some lost a VPN link, and can usually dial another gateway."
        if gained:
            answer += f" Connected now: {nodes_and_clients(new.uplinks.loss(gained))}, "
            answer += f"{new.names(gained)}."
        data = {"cut_off": lost, "clients_cut": loss.clients, "connected": gained}
        return Finding("cut_off", f"Who is cut off from {what}?", answer, nodes=lost, data=data)

    def _can_dial(self, nodes: Sequence[str]) -> bool:
        return any(self.old.uplinks.is_vpn(a, b) for a in nodes for b in self.old.graph[a])

    def single_points(self) -> Finding:
        old, new = self._single_points(self.old), self._single_points(self.new)
        fresh = [ends for ends in new if ends not in old]
        grown = [ends for ends in new if ends in old and new[ends].nodes > old[ends].nodes]
        there = self.new.graph
        mended = [
            e for e in old if e not in new and e[0] in there and e[-1] in (e[0], *there[e[0]])
        ]
        answer = f"{_amount(fresh)}." if fresh else "None."
        answer += f" Worse than before: {_amount(grown)}." if grown else ""
        answer += f" No longer one: {_amount(mended)}." if mended else ""
        lines = [
            f"{self.new.part(ends)} cuts off {nodes_and_clients(new[ends])}"
            + (f" (before: {old[ends].nodes:,})" if ends in old else "")
            for ends in fresh + grown
        ]

        def rows(found: list[Ends], losses: Mapping[Ends, Loss]) -> list[dict[str, Any]]:
            return [_what(ends) | {"cuts_off": losses[ends].nodes} for ends in found]

        data = {"new": rows(fresh, new), "worse": rows(grown, new), "mended": rows(mended, old)}
        question = "Which single points of failure are new?"
        return Finding("single_points", question, answer, first(lines, 5), *_marks(fresh), data)

    def _single_points(self, network: Network) -> dict[Ends, Loss]:
        """Return them, the worst first. Gateways and their VPN links are left out."""
        if self.by_uplinks:
            nodes, links = failures(network.uplinks, of_gateways=False)
            found = nodes + links
        else:
            found = [((node,), Loss(network.cuts_off(node))) for node in network.pieces]
            found += [((a, b), Loss(n)) for t in network.parts for n, a, b in network.bridges(t)]
        found.sort(key=lambda failure: (-failure[1].nodes, -failure[1].clients, len(failure[0])))
        return {tuple(sorted(ends)): loss for ends, loss in found}

    def load(self) -> Finding:
        """Name the nodes and links whose load changes, the largest rise first."""
        field = "gateway_load" if self.by_uplinks else "load"
        old, new = self._loads(self.old), self._loads(self.new)
        rise = {ends: round(new.get(ends, 0) - old.get(ends, 0), 6) for ends in old | new}
        moved = sorted(filter(rise.__getitem__, rise), key=lambda ends: (-rise[ends], ends))
        up = [ends for ends in moved if rise[ends] > 0]
        down = [ends for ends in reversed(moved) if rise[ends] < 0 and ends in new]
        shown = [e for e in up if len(e) == 1][:3] + [e for e in up if len(e) == 2][:3] + down[:2]
        lines = [f"{self.new.part(e)}: from {old.get(e, 0):,.1f} to {new[e]:,.1f}" for e in shown]
        what = "Traffic to the gateways, in nodes' worth," if self.by_uplinks else "Load"
        answer = f"{what} rises on {_amount(up) or 'nothing'}"
        answer += f", and falls on {_amount(down)}." if down else "."
        rows = [_what(e) | {"before": old.get(e, 0.0), "after": new.get(e, 0.0)} for e in moved]
        if not shown:
            answer = "No other node or link carries more or less."
        data = {"field": field, "changes": rows}
        return Finding("load", "Where does the load go?", answer, lines, *_marks(up), data)

    def _loads(self, network: Network) -> dict[Ends, float]:
        topology = network.uplinks.topology
        traffic = dict.fromkeys(topology.costs, 1.0)
        if self.by_uplinks:
            nodes, sent = to_gateways(topology.costs, traffic, topology.gateways)
            links = {(a, b): sent[a][b] + sent[b][a] for a, b in topology.links()}
        else:
            nodes, links = by_blocks(topology.costs, traffic).load, link_loads(topology.costs)
        loads: dict[Ends, float] = {(node,): load for node, load in nodes.items()}
        loads.update(links.items())
        return loads


def compare(before: Topology, after: Topology) -> list[Finding]:
    """Say what changed between two snapshots of a network."""
    change = Change(before, after)
    return [change.vanished(), change.appeared(), change.cut_off(), change.single_points()]


def _separated(old: Network, new: Network) -> list[str]:
    """Return the nodes that are no longer with the most of their old component."""
    part = {node: number for number, tree in enumerate(new.trees) for node in tree.nodes}
    lost = []
    for tree in old.parts:
        if left := sorted(node for node in tree.nodes if node in part):
            [(main, _)] = Counter(part[node] for node in left).most_common(1)
            lost += [node for node in left if part[node] != main]
    return sorted(lost)


def _less(these: Sequence[T], those: Sequence[T]) -> list[T]:
    return sorted(set(these).difference(those))


def _what(ends: Ends) -> dict[str, Any]:
    return {"node": ends[0]} if len(ends) == 1 else {"link": list(ends)}


def _marks(found: Sequence[Ends]) -> tuple[list[str], list[tuple[str, str]]]:
    return [e[0] for e in found if len(e) == 1], [(e[0], e[1]) for e in found if len(e) == 2]


def _amount(found: Sequence[Ends]) -> str:
    nodes, links = _marks(found)
    return listed(
        [counted(n, noun) for n, noun in ((len(nodes), "node"), (len(links), "link")) if n]
    )
