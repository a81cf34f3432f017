"""The rules of "Routes" in docs/protocol.md. Keywords of `Routing` are neighbours and costs."""

from meshnode.protocol.session.records import (
    CRITICAL,
    FLOW,
    NO_ROUTE,
    NOT_CRITICAL,
    ROUTE,
)
from tests.protocol.rules.rig import ME, Criticals, Routing


def at_distance_5(**others):
    """A node that reaches d through a, so that its feasibility distance is (0, 5)."""
    node = Routing(a=1, **others)
    node.offer("a", 4)
    node.sent()
    return node


def test_a_node_offers_itself_with_seqno_0_distance_0_and_one_path():
    assert Routing(a=3).sent() == {"a": [(ROUTE, ME, 0, 0, 1.0)]}


def test_no_record_tells_a_neighbour_of_itself():
    node = Routing(a=1, b=1)
    node.offer("a", 0, to="a")
    node.wait(5)
    assert node.sent("a") == {"b": [(ROUTE, "a", 0, 1, 1.0)]}


def test_rule_1_an_offer_below_the_feasibility_distance_is_feasible():
    node = at_distance_5(b=10)
    node.offer("b", 4)
    node.retract("a")
    assert node.route() == (14, {"b"})


def test_rule_1_an_offer_at_the_feasibility_distance_is_not():
    node = at_distance_5(b=1)
    node.offer("b", 5)
    node.retract("a")
    assert node.route() is None


def test_rule_1_a_higher_seqno_is_feasible_at_any_distance():
    node = at_distance_5(b=1)
    node.offer("b", 99, seqno=1)
    node.retract("a")
    assert node.route() == (100, {"b"})


def test_rule_1_a_lower_seqno_is_feasible_at_none():
    node = Routing(a=1, b=1)
    node.offer("a", 9, seqno=1)
    node.offer("b", 1, seqno=0)
    assert node.route() == (10, {"a"})


def test_rule_2_the_next_hops_are_all_with_the_least_total():
    node = Routing(a=1, b=2, c=3)
    for name, distance in ("c", 3), ("a", 4), ("b", 3):
        node.offer(name, distance)
    assert node.route() == (5, {"a", "b"})


def test_rule_2_the_seqno_is_the_lowest_among_the_next_hops():
    node = at_distance_5(b=1, c=1)
    node.offer("b", 4)
    node.offer("a", 4, seqno=3)
    assert node.sent()["c"] == [(ROUTE, "d", 0, 5, 2.0)]


def test_rule_3_a_longer_route_does_not_raise_the_feasibility_distance():
    node = at_distance_5(b=10, c=1)
    node.offer("b", 4)
    node.retract("a")
    node.offer("c", 6)
    assert node.route() == (14, {"b"})


def test_rule_3_a_higher_seqno_does():
    node = at_distance_5(b=1)
    node.offer("a", 20, seqno=1)
    node.offer("b", 10, seqno=1)
    assert node.route() == (11, {"b"})


def test_rule_4_next_hops_get_flow_and_the_others_route():
    node = Routing(a=1, b=1)
    node.offer("a", 4)
    node.offer("b", 9)
    assert node.sent("d") == {"a": [(FLOW, "d", 1.0, 1.0)], "b": [(ROUTE, "d", 0, 5, 1.0)]}


def test_rule_4_all_get_no_route_when_it_is_lost():
    node = at_distance_5(b=1)
    node.retract("a")
    assert node.sent() == {"a": [(NO_ROUTE, "d")], "b": [(NO_ROUTE, "d")]}


def test_rule_5_a_starved_node_asks_the_best_infeasible_neighbour_for_the_next_seqno():
    node = at_distance_5(b=1, c=1)
    node.offer("b", 8)
    node.offer("c", 6)
    assert node.requests() == {}
    node.retract("a")
    assert node.requests() == {"c": 1}


def test_rule_5_an_infeasible_offer_that_ties_is_asked_too():
    node = at_distance_5(b=3, c=1)
    node.offer("b", 4)
    node.offer("c", 6)
    node.retract("a")
    assert (node.route(), node.requests()) == ((7, {"b"}), {"c": 1})


def test_rule_5_a_neighbour_that_is_behind_need_only_catch_up():
    node = Routing(a=1, b=1)
    node.offer("a", 9, seqno=4)
    node.offer("b", 1, seqno=2)
    assert node.requests() == {"b": 4}


def test_rule_6_a_request_goes_on_once_to_the_next_hop_with_the_lowest_seqno():
    node = at_distance_5(b=1, c=1)
    node.offer("b", 4)
    node.offer("a", 4, seqno=1)
    node.request("c", 2)
    assert node.requests() == {"b": 2}
    node.offer("c", 30)
    assert node.requests() == {}


def test_rule_6_it_asks_again_when_the_seqno_a_link_or_the_neighbour_changes():
    node = at_distance_5(b=1)
    node.request("b", 1)
    assert node.requests() == {"a": 1}
    node.request("b", 2)
    assert node.requests() == {"a": 2}
    node.join("c")
    assert node.requests() == {"a": 2}
    node.offer("c", 1)
    assert node.requests() == {"c": 2}


def test_rule_6_a_request_that_is_already_met_goes_no_further():
    node = Routing(a=1, b=1)
    node.offer("a", 4, seqno=2)
    node.request("b", 2)
    assert node.requests() == {}


def test_rule_7_the_destination_jumps_to_a_higher_seqno_and_never_back():
    node = Routing(a=1)
    node.request("a", 40, to=ME)
    node.request("a", 3, to=ME)
    assert node.sent() == {"a": [(ROUTE, ME, 40, 0, 1.0)]}


def test_a_lost_destination_is_forgotten_only_in_time_and_once_all_know():
    node = at_distance_5(b=1)
    node.wait(10)
    node.leave("a")
    assert node.forget(lost_before=11) == []
    node.sent()
    assert node.forget(lost_before=9) == []
    assert node.forget(lost_before=11) == ["d"]
    node.offer("b", 50)
    assert node.route() == (51, {"b"})


def test_critical_nodes_spread_to_all_neighbours_with_every_cost_1():
    node = Criticals(a=9, b=1)
    node.offer("a", 2)
    assert node.sent() == {"a": [(CRITICAL, "d", 0, 3)], "b": [(CRITICAL, "d", 0, 3)]}


def test_a_node_offers_itself_only_while_it_is_critical():
    node = Criticals(a=1)
    assert node.sent() == {}
    node.be_critical(True)
    assert node.sent() == {"a": [(CRITICAL, ME, 0, 0)]}
    node.be_critical(False)
    assert node.sent() == {"a": [(NOT_CRITICAL, ME)]}


def test_a_next_hop_whose_distance_rises_stays_in_use_without_a_new_seqno():
    node = Routing(a=1, x=1)
    node.offer("a", 1)
    node.offer("a", 5)
    assert (node.route(), node.requests()) == ((6, {"a"}), {})
    node.offer("x", 3)
    assert (node.route(), node.requests()) == ((6, {"a"}), {"x": 1})


def test_a_restarted_next_hop_must_be_feasible_like_any_other():
    node = Routing(a=1)
    node.offer("a", 1)
    node.restart("a")
    node.offer("a", 5)
    assert node.route() is None


def test_a_change_of_cost_reselects_only_the_routes_that_it_can_affect():
    node = Routing(a=2, b=2)
    for to, by_a, by_b in (("carried", 1, 9), ("won", 3, 2), ("untouched", 9, 1)):
        node.offer("b", by_b, to=to)
        node.offer("a", by_a, to=to)
    assert node.reprice("a", 1) == {"carried", "won"}
    assert (node.route("carried"), node.route("won")) == ((2, {"a"}), (4, {"a", "b"}))


def test_a_new_seqno_alone_spreads_only_to_those_who_wait_for_it():
    node = Routing(a=1, x=1)
    node.offer("a", 1)
    node.sent()
    node.offer("a", 1, seqno=5)
    assert node.sent() == {}
    node.request("x", 1)
    assert node.sent() == {"x": [(ROUTE, "d", 5, 2, 1.0)]}


def test_a_seqno_that_requests_are_judged_against_spreads_though_nobody_waits():
    node = Routing(a=1, x=1)
    node.offer("a", 1)
    node.sent()
    node.offer("a", 1, seqno=2**48 + 1)
    assert node.sent("d")["x"] == [(ROUTE, "d", 2**48 + 1, 2, 1.0)]


def test_a_lost_route_with_a_seqno_that_no_mesh_reaches_is_forgotten_early():
    node = Routing(a=1, b=1)
    node.offer("a", 1, seqno=2**53)
    node.offer("a", 1, seqno=5, to="e")
    node.leave("a")
    node.sent()
    assert node.router.forget(before=-60.0, suspects_before=node.now) == ["d"]
