import networkx as nx
import pytest

from cluster.errors import InputError
from cluster.topology import load_topology


def graph(spec):
    return nx.Graph(list(load_topology(spec).links()))


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("ring:7", nx.cycle_graph(7)),
        ("line:5", nx.path_graph(5)),
        ("star:6", nx.star_graph(5)),
        ("complete:5", nx.complete_graph(5)),
        ("er:5,degree=9", nx.complete_graph(5)),
        ("tree:7", nx.balanced_tree(2, 2)),
        ("tree:13,k=3", nx.balanced_tree(3, 2)),
    ],
)
def test_shapes(spec, expected):
    assert nx.is_isomorphic(graph(spec), expected)


def test_each_diamond_doubles_the_shortest_paths():
    assert len(list(nx.all_shortest_paths(graph("diamonds:5"), "0", "15"))) == 32


def test_barabasi_albert_is_connected_and_grows_hubs():
    network = graph("ba:2000")
    assert network.number_of_edges() == 2 * 1998
    assert nx.is_connected(network)
    assert max(degree for _, degree in network.degree) > 50  # uniform attachment gives about 20
    assert load_topology("ba:100,m=3").link_count == 3 * 97


def test_erdos_renyi_has_the_mean_degree_at_scale():
    topology = load_topology("er:50000")
    assert len(topology.nodes) == 50_000
    assert 2 * topology.link_count / 50_000 == pytest.approx(4.5, abs=0.05)


@pytest.mark.parametrize(("n", "core"), [(100, 12), (1000, 38)])
def test_a_community_is_one_small_block_and_trees(n, core):
    network = graph(f"community:{n}")
    assert nx.is_connected(network)
    assert (len(network), network.number_of_edges()) == (n, 1.2 * n)
    assert sorted(map(len, nx.biconnected_components(network))) == [2] * (n - core) + [core]


@pytest.mark.parametrize("spec", ["ba:50", "er:50", "community:50"])
def test_the_seed_decides(spec):
    first = load_topology(spec, seed=1).costs
    assert first == load_topology(spec, seed=1).costs == load_topology(f"{spec},seed=1").costs
    assert first != load_topology(spec, seed=2).costs


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("gird:8x8", "the generators are"),
        ("grid:8", "as in grid:8x8"),
        ("line:0", "above 0"),
        ("ring:2", "at least 3"),
        ("community:9,ratio=0.5", "at least 1"),
        ("ba:2", "more than m=2"),
        ("ba:9,m=1.5", "whole number"),
        ("ba:9,k=1", "takes m, seed"),
        ("er:9,degree=nan", "above 0"),
        ("complete:50000", "above the limit"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(InputError, match=message):
        load_topology(spec)
