from fractions import Fraction

import networkx as nx
import pytest

from cluster.errors import InputError
from cluster.topology.convert import from_networkx
from meshnode.cost import UNIT


def test_a_directed_multigraph_with_any_ids():
    graph = nx.MultiDiGraph()
    graph.add_node("alone", label="Hut")
    links = [((0, 1), 2, 5), ((0, 1), 2, Fraction(3, 2)), (2, (0, 1), 4), (2, 2, 1)]
    graph.add_weighted_edges_from(links)
    topology = from_networkx(graph)
    assert topology.costs == {"alone": {}, "(0, 1)": {"2": 1_500_000}, "2": {"(0, 1)": 4 * UNIT}}
    assert topology.labels == {"alone": "Hut"}
    assert from_networkx(graph, "hops").costs["2"] == {"(0, 1)": UNIT}


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([(1, "1")], "the same id"),
        ([(1, 2, {"weight": 0})], "link 1 to 2: cost 0"),
        ([], "no nodes"),
    ],
)
def test_bad_graphs(links, message):
    with pytest.raises(InputError, match=message):
        from_networkx(nx.Graph(links))
