"""The rules of "Draining" in docs/protocol.md."""

from meshnode.protocol.routes.drain import MOST_DRAINS
from meshnode.protocol.session.link import DRAINS
from meshnode.protocol.session.records import ANSWER, LOST, NO_ROUTE
from tests.protocol.rules.rig import TIMING, Draining


def between_a_and(**others):
    """A node that reaches d through a at distance 5, and has told a so. The others offer 8."""
    node = Draining(a=1, **others)
    node.offer("a", 4)
    for name in others:
        node.offer(name, 8)
    node.sent()
    return node


def questions(node):
    """Deliver all that waits, and return what each neighbour was asked about d."""
    sent = node.sent("d").items()
    return {name: r[2] for name, rs in sent for r in rs if r[0] == LOST and r[2]}


def test_a_node_that_loses_its_route_asks_those_that_hold_its_offer_and_requests_nothing():
    node = between_a_and(b=1, c=1)
    node.retract("a")
    assert node.sent() == {"b": [(LOST, "d", 1, 0)], "c": [(LOST, "d", 1, 0)]}


def test_a_next_hop_that_may_still_hold_its_offer_is_asked_too():
    node = Draining(a=1, b=1)
    node.offer("a", 4)  # b has not spoken, so the FLOW for a is held back
    node.sent()
    node.retract("a")
    assert questions(node).keys() == {"a", "b"}


def test_any_offer_will_do_after_the_last_answer_and_not_before():
    node = between_a_and(b=1, c=1)
    node.retract("a")
    asked = questions(node)
    node.answer("b", asked["b"], 8)
    assert node.route() is None
    node.lost("c", answer=asked["c"])
    assert node.route() == (9, {"b"})
    assert node.requests() == {}


def test_a_lower_seqno_will_do_too():
    node = Draining(a=1, b=1)
    node.offer("a", 4, seqno=2**53)
    node.leave("a")
    node.answer("b", questions(node)["b"], 8, seqno=3)
    assert (node.route(), node.requests()) == ((9, {"b"}), {})


def test_an_answer_to_another_question_does_not_count():
    node = between_a_and(b=1)
    node.retract("a")
    node.answer("b", questions(node)["b"] + 1, 8)
    assert node.route() is None


def test_a_neighbour_that_is_no_next_hop_is_answered_at_once():
    node = between_a_and(b=1, c=1)
    node.lost("b", question=7)
    assert node.sent() == {"b": [(ANSWER, "d", 0, 5, 1.0, 7)]}
    node.lost("b", question=3, to="unknown")
    assert node.sent() == {"b": [(LOST, "unknown", 0, 3)]}


def test_the_last_next_hop_is_answered_only_when_the_route_is_drained():
    node = between_a_and(b=1)
    node.lost("a", question=7)
    assert node.sent() == {"b": [(LOST, "d", 1, 0)]}
    node.lost("b", answer=1)
    assert node.sent() == {"a": [(LOST, "d", 0, 7)]}


def test_a_feasible_offer_ends_the_drain_and_brings_the_answer():
    node = between_a_and(b=3)
    node.lost("a", question=7)
    node.offer("b", 4)
    assert node.route() == (7, {"b"})
    assert node.sent()["a"] == [(ANSWER, "d", 0, 7, 1.0, 7)]


def test_a_refusal_is_passed_back_and_a_seqno_is_requested():
    node = between_a_and(b=1, c=1)
    node.lost("a", question=7)
    node.lost("c", answer=-questions(node)["c"])
    sent = node.sent()
    assert sent["a"] == [(LOST, "d", 0, -7)]
    assert sent["b"] == [(node.router.REQUEST, "d", 1)]


def test_a_node_with_a_neighbour_that_does_not_drain_refuses():
    node = between_a_and(b=1)
    node.link("b").features &= ~DRAINS
    node.lost("a", question=7)
    assert node.sent() == {
        "a": [(LOST, "d", 0, -7)],
        "b": [(node.router.REQUEST, "d", 1), (NO_ROUTE, "d")],
    }


def test_a_slow_drain_requests_a_seqno_and_goes_on():
    node = between_a_and(b=1)
    node.retract("a")
    asked = questions(node)
    node.lose_patience()
    assert node.requests() == {"b": 1}
    node.answer("b", asked["b"], 8)
    assert node.route() == (9, {"b"})


def test_a_better_offer_that_is_not_feasible_is_requested_as_the_drain_ends():
    node = Draining(a=1, b=9, c=1)
    node.offer("a", 4, seqno=1)
    node.offer("c", 6, seqno=0)
    node.retract("a")
    node.sent()
    node.offer("b", 4, seqno=1)
    assert (node.route(), node.requests()) == ((13, {"b"}), {"c": 1})


def test_the_loss_of_the_next_hop_itself_is_drained():
    node = between_a_and(b=1)
    node.leave("a")
    node.answer("b", questions(node)["b"], 8)
    assert node.route() == (9, {"b"})


def test_no_drain_while_a_departed_neighbour_may_still_send_traffic_here():
    node = between_a_and(b=1, c=1)
    node.leave("c")
    node.retract("a")
    assert node.requests() == {"b": 1}


def test_a_neighbour_that_departs_without_answering_fails_the_drain():
    node = between_a_and(b=1, c=1)
    node.retract("a")
    node.answer("b", questions(node)["b"], 8)
    node.leave("c")
    assert (node.route(), node.requests()) == (None, {"b": 1})


def test_drains_resume_when_the_departed_is_back_or_long_gone():
    back, gone = between_a_and(b=1, c=1), between_a_and(b=1, c=1)
    back.leave("c")
    back.join("c")
    gone.leave("c")
    gone.router.drains.tidy(TIMING.forget + 1)
    for node in (back, gone):
        node.retract("a")
        assert "b" in questions(node)


def test_a_route_that_is_lost_again_and_again_falls_back_on_seqnos():
    node = between_a_and(b=1)
    drained = []
    for _ in range(MOST_DRAINS + 1):
        node.retract("a")
        drained.append(bool(questions(node)))
        node.offer("a", 4)
    assert drained == [True] * MOST_DRAINS + [False]


def test_a_request_goes_again_to_a_neighbour_that_has_started_afresh():
    node = between_a_and(b=1)
    node.offer("a", 20)
    assert node.requests() == {"b": 1}
    node.router.receive_lost(node.link("b"), (LOST, "d", 0, 0), 0.0)  # and no pass in between
    node.offer("b", 8)
    assert node.requests() == {"b": 1}


def test_a_forgotten_route_takes_its_question_back():
    node = between_a_and(b=1)
    node.retract("a")
    node.lost("b", answer=questions(node)["b"])
    node.sent()
    assert node.forget(node.now) == ["d"]
    assert node.sent()["b"] == [(NO_ROUTE, "d")]
