"""The race's choice of failures, and its targets."""

import networkx as nx

from benchmarks.race.failures import NOWHERE, Failure, choose
from benchmarks.race.heat import Outcome, Result
from benchmarks.race.report import targets
from cluster.topology import load_topology


def test_failures_are_seeded_and_leave_the_rest_connected():
    topology = load_topology("ba:30")
    failures = choose(topology, 2, 3, 4, seed=1)
    assert len(set(failures)) == 2 + 2 * 3 + 2 * 4
    assert failures == choose(topology, 2, 3, 4, seed=1) != choose(topology, 2, 3, 4, seed=2)
    for failure in failures:
        graph = nx.Graph(list(topology.links()))
        (graph.remove_node if failure.victim else graph.remove_edge)(*failure.nodes)
        assert nx.is_connected(graph)
    assert [f.kind for f in choose(load_topology("star:5"), 0, 3, 3, seed=0)] == []


def test_only_the_end_that_is_down_skips_a_failed_link():
    silent, carrier = (Failure(kind, ("a", "b")) for kind in ("link-silent", "link-carrier"))
    assert silent.usable("a", "bc") == carrier.usable("b", "ac") == ["c", NOWHERE]
    assert carrier.usable("a", "bc") == ["c"]
    assert silent.usable("c", "ab") == "ab"


def test_targets_compare_only_the_failures_that_both_met():
    def result(**losses):
        failures = {"node": Failure("central", ("a",)), "link": Failure("link-silent", ("a", "b"))}
        return Result(outcomes=[Outcome(failures[k], 1, v, v, True) for k, v in losses.items()])

    results = {
        "meshnode": result(node=2, link=4),
        "bird-ospf-bfd": result(node=10, link=10),
        "frr-ospf-bfd": result(node=2.5),
        "meshnode-uniform": result(node=1, link=8),
    }
    assert [(t.figure, t.met) for t in targets(results)] == [(0.8, False), (0.5, True), (4, False)]
