"""The network of a race, and the quality of each link at each moment of each round."""

import json
from dataclasses import dataclass
from random import Random

import networkx as nx

from cluster.errors import InputError
from cluster.topology import Topology
from cluster.topology.readers import meshviewer, read
from cluster.topology.source import Source, open_source
from meshnode.cost import UNIT

Qualities = dict[tuple[str, str], float]
"""By (a, b): the share of a's multicast frames that reach b."""

WORST = 0.1
"""A link with this quality or less, either way, is left out."""

LOOK = 3.0
"""Seconds between the looks at every node's status."""

STEP = 0.5
"""Seconds between the moments at which qualities can change."""

DRIFTING, DRIFT_STEP = 0.25, 2.0
"""The share of links that drift, and the seconds between their steps."""

FADE_EVERY, SHORTEST_FADE, LONGEST_FADE = 300.0, 0.5, 10.0
"""Seconds. The first is the mean time between the fades of one link."""


@dataclass
class Round:
    name: str
    seconds: float
    moments: list[tuple[float, Qualities]]
    """All qualities from that second of the round on. The first is at 0."""

    def agenda(self) -> list[tuple[float, Qualities | None]]:
        """Return the moments in order, and among them None for each look at the statuses."""
        count = max(1, round(self.seconds / LOOK))
        looks = [(self.seconds * (n + 0.5) / count, None) for n in range(count)]
        return sorted([*self.moments, *looks], key=lambda item: item[0])


def read_radios(path: str) -> Topology:
    """Read a topology file, and of a Freifunk map only the wifi entries that work both ways.

    The reader alone would prefer a cable beside a radio, and take a quality of 0 for unknown.
    """
    source = open_source(path)
    topology = read(source, None, None)  # first, so that errors name the file's own lines
    if meshviewer.detect(source) and "links" in source.json:
        links = [
            link
            for link in source.json["links"]
            if link.get("type") == "wifi"
            and 0 not in (link.get("source_tq"), link.get("target_tq"))
        ]
        topology = read(Source(source.name, json.dumps(source.json | {"links": links})), None, None)
    return topology


def wifi_component(source: Topology, most: int | None = None) -> Topology:
    """Return the largest component of radio links, or `most` nodes around its busiest one."""
    graph = nx.Graph(
        (a, b)
        for a, b in source.links()
        if source.types.get((a, b), "wireless") == "wireless"
        and min(source.qualities.get((a, b), 0), source.qualities.get((b, a), 0)) > WORST
    )
    if not graph:
        raise InputError(f"{source.name} has no wireless link with a quality above {WORST}")
    nodes = sorted(max(nx.connected_components(graph), key=len))
    hops = nx.shortest_path_length(graph, max(nodes, key=graph.degree))
    kept = sorted(sorted(nodes, key=hops.__getitem__)[:most])
    topology = Topology(source.name, {node: {} for node in kept})
    for a, b in sorted(map(sorted, graph.subgraph(kept).edges)):
        topology.add_link(a, b, UNIT)
        for way in ((a, b), (b, a)):
            topology.qualities[way], topology.types[way] = source.qualities[way], "wireless"
    return topology


def rounds(topology: Topology, seconds: float, seed: int) -> list[Round]:
    return [
        Round("steady", seconds, [(0.0, topology.qualities)]),
        Round("changing", seconds, drift_and_fades(topology, seconds, Random(seed))),
    ]


def drift_and_fades(
    topology: Topology, seconds: float, rng: Random
) -> list[tuple[float, Qualities]]:
    links, steps = list(topology.links()), max(1, round(seconds / STEP))
    drifting = rng.sample(links, max(1, round(DRIFTING * len(links))))
    factors = {link: 2 ** rng.uniform(-1, 1) for link in drifting}  # reached at the round's end
    fades = []
    for _ in range(max(1, round(len(links) * seconds / FADE_EVERY))):
        start = STEP * rng.randrange(steps)
        length = SHORTEST_FADE * (LONGEST_FADE / SHORTEST_FADE) ** rng.random()
        fades.append((rng.choice(links), start, start + STEP * round(length / STEP)))

    moments: list[tuple[float, Qualities]] = []
    for now in (STEP * step for step in range(steps)):
        qualities = dict(topology.qualities)
        progress = now // DRIFT_STEP * DRIFT_STEP / seconds
        for (a, b), factor in factors.items():
            for way in ((a, b), (b, a)):
                qualities[way] = min(max(qualities[way] * factor**progress, WORST), 1.0)
        for (a, b), start, end in fades:
            if start <= now < end:
                qualities[a, b] = qualities[b, a] = 0.0
        if not moments or qualities != moments[-1][1]:
            moments.append((now, qualities))
    return moments
