import doctest
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from cluster.analysis import analyze
from cluster.analysis.eigenvector import eigenvector
from cluster.errors import InputError
from cluster.reference import reference
from cluster.topology import load_topology
from tests.analysis.graphs import random_graph, topology_of
from tests.reference.helpers import network


def test_the_examples_in_the_manual():
    page = Path(__file__).parents[2] / "docs/analyze.md"
    text = page.read_text().replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("name", ["ninux-126.edges", "ffgraz-126.graphml", "bank-wiring.edges"])
def test_real_networks(shared, name):
    topology = load_topology(str(shared / "topologies" / name))
    nodes = analyze(topology).nodes
    for node, right in reference(topology).nodes.items():
        for field, value in right.items():
            close = pytest.approx(value, rel=1e-11) if isinstance(value, float) else value
            assert nodes[node][field] == close


@pytest.mark.parametrize("method", ["blocks", "brandes"])
@pytest.mark.parametrize("endpoints", [False, True])
def test_variants_equal_networkx_in_each_component(method, endpoints):
    for graph in map(random_graph, range(20)):
        nodes = analyze(graph, method=method, endpoints=endpoints, relative=True).nodes
        for part in map(graph.subgraph, nx.connected_components(graph)):
            for field, options in {
                "betweenness": {"normalized": False},
                "betweenness_relative": {"endpoints": endpoints},
                "betweenness_endpoints" if endpoints else "betweenness": {
                    "normalized": False,
                    "endpoints": endpoints,
                },
            }.items():
                right = nx.betweenness_centrality(part, **options)
                assert {node: nodes[node][field] for node in part} == pytest.approx(right)


def test_eigenvector_on_bipartite_and_disconnected_graphs():
    shapes = [nx.star_graph(5), nx.grid_2d_graph(12, 13), nx.cycle_graph(6), nx.path_graph(2)]
    shapes += [nx.barbell_graph(5, 4), nx.path_graph(3)]
    for graph in [nx.disjoint_union_all(shapes), *map(random_graph, range(30))]:
        found = eigenvector(topology_of(graph).costs)
        for part in map(graph.subgraph, nx.connected_components(graph)):
            right = abs(np.linalg.eigh(nx.to_numpy_array(part))[1][:, -1]) * (len(part) > 1)
            values = [found[str(node)] for node in part]
            assert values == pytest.approx(right / (right.max() or 1), abs=1e-8)


def test_eigenvector_of_a_long_chain_is_a_sine():
    found = eigenvector(topology_of(nx.path_graph(499)).costs)
    right = [math.sin(math.pi * n / 500) for n in range(1, 500)]
    assert list(found.values()) == pytest.approx(right, abs=1e-8)


def test_costs_can_be_ignored_and_the_input_is_left_alone():
    topology = network("a b, b c, a c 5")
    assert analyze(topology, cost="hops").nodes["b"]["betweenness"] == 0
    assert analyze(topology).nodes["b"]["betweenness"] == 1


def test_one_analysis_can_be_the_base_of_many():
    base = analyze(network("a b, b c, c a"))
    assert analyze(network("a b, b c, c a 9"), previous=base).blocks_computed == 1
    assert analyze(base.topology, previous=base).blocks_computed == 0
    assert base.blocks_computed == 1


@pytest.mark.parametrize("options", [{"method": "fast"}, {"score": "big"}, {"cost": "etx"}])
def test_bad_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options.values()))):
        analyze(network("a b"), **options)


def test_a_file_name_is_not_a_network():
    with pytest.raises(InputError, match="load_topology"):
        analyze("mesh.json")
