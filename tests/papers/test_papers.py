from collections import Counter
from random import Random

import networkx as nx
import numpy as np
import pytest

from benchmarks.papers import dance, failures, lbc, lockstep, removal, timers
from benchmarks.papers.__main__ import main
from benchmarks.papers.convergence import with_diameter
from benchmarks.papers.networks import graph_of, read
from cluster.errors import ClusterError
from cluster.reference import reference
from cluster.topology import Topology, load_topology


def weighted(spec):
    topology, rng = load_topology(spec), Random(1)
    for a, b in list(topology.links()):
        topology.add_link(a, b, rng.randint(10**6, 5 * 10**6))
    return topology


@pytest.mark.parametrize("hold_back", [True, False])
@pytest.mark.parametrize("spec", ["line:7", "ring:9", "grid:3x4", "diamonds:3", "ba:18"])
def test_crescenzi_theorem_1(spec, hold_back):
    topology = load_topology(spec)
    run = lockstep.trace(topology, hold_back)
    assert run.routes == run.diameter == nx.diameter(graph_of(topology))
    assert run.diameter <= run.own_betweenness <= 2 * run.diameter + 1
    assert run.errors[0] == 1
    assert run.errors[run.own_betweenness - 1] > 1e-9 > run.errors[run.own_betweenness]
    assert not run.stalls


def test_crescenzi_theorem_1_with_costs():
    run = lockstep.trace(weighted("ba:18"))
    assert run.diameter <= run.own_betweenness <= 2 * run.diameter + 1


def test_the_diameter_counts_hops_on_cheapest_paths():
    triangle = Topology()
    for link in [("a", "b", 1), ("b", "c", 1), ("a", "c", 3)]:
        triangle.add_link(*link)
    assert lockstep.diameter(triangle) == 2
    triangle.add_link("a", "c", 2)
    assert lockstep.diameter(triangle) == 1


def test_nodes_know_their_neighbours_and_no_route_before_round_1():
    topology = load_topology("grid:2x3")
    for key, node in next(lockstep.rounds(topology)).items():
        assert node.neighbours.keys() == topology.costs[key].keys()
        assert not list(node.router.reachable())


@pytest.mark.parametrize("model", ["ba", "er"])
def test_graphs_have_the_diameter_asked_for(model):
    assert nx.diameter(graph_of(with_diameter(model, 30, 6, Random(0)))) == 6


def test_loss_is_linear_in_the_phase_with_a_slope_of_twice_the_load():
    topology = load_topology("grid:3x3")
    simulation = failures.at_rest(topology, "centrality", 0)
    began, interval = simulation.now, simulation.nodes()["4"].schedule.interval
    early, middle, late = (failures.loss_in_a_copy(simulation, "4", p) for p in (0.1, 0.5, 0.9))
    assert simulation.now == began
    assert middle == pytest.approx((early + late) / 2, rel=0.02)
    pairs = 2 * reference(topology).nodes["4"]["load"]
    assert early - late == pytest.approx(pairs * 0.8 * interval, rel=0.02)


def test_a_failure_that_is_never_repaired_is_an_error():
    with pytest.raises(ClusterError, match="no repair"):
        failures.loss_in_a_copy(failures.at_rest(load_topology("line:3"), "uniform", 0), "1")


def test_the_sample_is_unbiased():
    sizes, rng = {"a": 50, "b": 9, "c": 7, "d": 4, "e": 2, "f": 2}, Random(0)
    weights = Counter()
    for _ in range(5000):
        chances = failures.sample(sizes, 3, rng)
        assert len(chances) == 3 and chances["a"] == 1
        weights.update({key: 1 / chance / 5000 for key, chance in chances.items()})
    assert weights == pytest.approx(dict.fromkeys(sizes, 1), rel=0.08)


def test_tuned_timers_save_loss_at_equal_overhead():
    topology = load_topology("ring:5")
    for leaf in "abcd":
        topology.add_link("0", leaf, 10**6)
    result = timers.compare(topology, None, 0)
    assert result.chances == dict.fromkeys("1234", 1)  # no cut point and no leaf
    for name, variant in result.variants.items():
        assert variant.hello_rate == pytest.approx(1, rel=0.05)
        assert result.total(name) == pytest.approx(sum(variant.losses.values()))
    assert result.model("repair") > result.reduction("repair") > result.reduction("centrality")


def test_second_order_centrality_is_what_a_walk_measures():
    graph, rng = nx.lollipop_graph(3, 2), Random(0)
    visits, here = {node: [] for node in graph}, 0
    for step in range(100_000):
        there = rng.choice(list(graph[here]))
        if rng.random() < len(graph[here]) / len(graph[there]):
            here = there
        visits[here].append(step)
    walked = [np.diff(steps).std() for steps in visits.values()]
    computed = removal.return_time_deviations(nx.to_numpy_array(graph))
    assert computed == pytest.approx(walked, rel=0.05)


def test_live_nodes_and_the_score_function_remove_the_top_scorer_each_time():
    topology = load_topology("er:40")
    choosers = removal.by_score(), removal.by_live_nodes(topology, 0)
    left = topology.copy()

    def both(graph, giant):
        values = reference(left, "local").nodes
        best = max(giant, key=lambda node: (values[node]["dance"], node))
        assert [choose(graph, giant) for choose in choosers] == [best, best]
        left.remove_node(best)
        return best

    sizes = removal.fragment(topology, both)
    assert sizes[-1] <= sizes[0] / 5 < sizes[-2]


def test_dance_sends_fewer_datagrams_of_records_than_flooding():
    topology = load_topology("ba:60")
    counts = dance.messages(topology, 0)
    assert 2 * topology.link_count < counts["data_datagrams_sent"] < counts[dance.FLOODING]


def test_rank_statistics_share_ties():
    a, b = {"p": 4, "q": 3, "r": 2, "s": 1}, {"p": 5, "q": 5, "r": 1, "s": 0}
    assert lbc.ranks(b) == {"p": 1.5, "q": 1.5, "r": 3, "s": 4}
    assert lbc.spearman(a, b) == pytest.approx(0.9**0.5)
    assert lbc.top_quarter_overlap(a, b) == 0.5


def test_nanda_and_kotz_table_2(shared):
    nodes = lbc.simulated(read(shared / "topologies", lbc.BANK_WIRING), "full", 0)
    # W7's neighbours have the degrees 5, 4, 4, 3 and 3. The paper prints β = 0.179.
    beta = (1 / 5) / (1 / 5 + 2 / 4 + 2 / 3)
    right = lbc.TABLE_2 | {"W7": (28.33, 4.33, beta, 85 / 3 * beta, 13 / 3 * beta, 2)}
    for node, (*row, rank) in right.items():
        assert [nodes[node][metric] for metric in lbc.COLUMNS] == pytest.approx(row, abs=0.005)
        assert lbc.places(lbc.column(nodes, "bridging"))[node][0] == rank
        # The paper prints that rank for LBC too, though its own values put W8 and W9 above S1.
        by_lbc = {"W8": 6, "W9": 6, "S1": 8}.get(node, rank)
        assert lbc.places(lbc.column(nodes, "lbc"))[node][0] == by_lbc


@pytest.mark.parametrize(
    ("command", "printed"),
    [
        ("timers --data {data} --networks Ion --failures 1", "3.10%"),
        ("convergence --nodes 20 --graphs 1", "on 2 of 2 graphs"),
        ("error --nodes 20", "sent at once"),
        ("dance --nodes 30 --graphs 1 --live ba", "and match the"),
        ("lbc --data {data} --networks Ion", "(0.889)"),
    ],
)
def test_each_command_prints_and_draws(command, printed, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("benchmarks.papers.convergence.DIAMETERS", [6])
    nx.write_graphml(nx.house_graph(), tmp_path / "zoo-Ion.graphml")
    nx.write_edgelist(nx.path_graph(list(lbc.TABLE_2)), tmp_path / lbc.BANK_WIRING, data=False)
    plot = tmp_path / "plot.svg"
    assert main([*(w.format(data=tmp_path) for w in command.split()), "--plot", str(plot)]) == 0
    assert printed in capsys.readouterr().out
    assert "</svg>" in plot.read_text()


def test_bad_input_is_refused_before_any_work(tmp_path, capsys):
    assert main(["timers", "--data", str(tmp_path)]) == 2
    assert "zoo-Interoute.graphml: no such file" in capsys.readouterr().err
    assert main(["dance", "--plot", str(tmp_path / "missing" / "plot.png")]) == 2
    assert "no such directory" in capsys.readouterr().err
