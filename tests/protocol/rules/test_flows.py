"""The rules of "Load and betweenness" in docs/protocol.md."""

from meshnode.protocol.session.records import FLOW, ROUTE
from tests.protocol.rules.rig import ME, Routing


def fork(traffic=1.0):
    """Four shortest paths to d, one through a and three through b. x and y send through us."""
    node = Routing(traffic, a=1, b=1, x=1, y=1)
    node.offer("a", 4, paths=1.0)
    node.offer("b", 4, paths=3.0)
    node.flow("x", load=2.0, dependency=0.25)
    node.flow("y", load=4.0, dependency=0.125)
    return node


def test_paths_are_the_sum_of_the_next_hops_paths():
    assert fork().sent("d")["x"] == [(ROUTE, "d", 0, 5, 4.0)]


def test_load_is_split_evenly_and_dependency_goes_whole_to_each_next_hop():
    sent = fork(traffic=3.0).sent("d")
    assert sent["a"] == sent["b"] == [(FLOW, "d", (3 + 2 + 4) / 2, 1 / 4 + 0.25 + 0.125)]


def test_load_and_betweenness_are_half_of_what_is_received():
    router = fork().router
    assert (router.load, router.betweenness) == ((2 + 4) / 2, 4 * (0.25 + 0.125) / 2)


def test_flows_to_the_node_itself_or_to_a_lost_destination_do_not_count():
    node = fork()
    node.flow("x", 8.0, 1.0, to=ME)
    node.retract("a")
    node.retract("b")
    assert (node.router.load, node.router.betweenness) == (0, 0)


def test_a_record_replaces_the_senders_earlier_one_of_the_route_group():
    node = fork()
    node.flow("x", 10.0, 0.25)
    assert node.router.load == (10 + 4) / 2
    node.offer("x", 30)
    assert node.router.load == 4 / 2
    node.retract("y")
    assert node.router.load == 0
    node.flow("b", 1.0, 1.0)
    assert node.route() == (5, {"a"})


def test_flow_waits_until_every_neighbour_has_spoken():
    node = Routing(a=1, x=1)
    node.offer("a", 4)
    assert "a" not in node.sent("d")
    node.flow("x", 1.0, 1.0)
    assert node.sent("d") == {"a": [(FLOW, "d", 2.0, 2.0)]}


def test_flow_waits_5_seconds_at_most():
    node = Routing(a=1, x=1)
    node.offer("a", 4)
    node.wait(4.9)
    assert "a" not in node.sent("d")
    node.wait(0.2)
    assert node.sent("d") == {"a": [(FLOW, "d", 1.0, 1.0)]}
