"""The rules of "Summaries" in docs/protocol.md. `summary` takes a boot and a version."""

import pytest

from meshnode.protocol.session.records import NO_SUMMARY, SUMMARY
from meshnode.protocol.summaries.summary import Summary, encode_summary
from tests.protocol.rules.rig import ME, MY_BOOT, Summaries, summary


def holding(record):
    """A node whose next hops to d are a and b, and not x. It has d's summary from a."""
    node = Summaries(a=1, b=1, x=1)
    node.offer("a", 1)
    node.offer("b", 1)
    node.tell("a", record)
    node.sent()
    return node


def test_each_change_is_published_with_the_next_version():
    node, published = Summaries(a=1), []
    for traffic in (1.0, 1.0, 2.0):
        node.publish(traffic)
        published += [record[:4] for record in node.sent().get("a", [])]
    assert published == [(SUMMARY, ME, MY_BOOT, 0), (SUMMARY, ME, MY_BOOT, 1)]


def test_a_summary_is_taken_only_once_its_node_is_reachable():
    node = Summaries(a=1, x=1)
    node.tell("a", summary(1, 0))
    assert node.held() is None
    node.offer("a", 1)
    assert node.sent()["x"] == [summary(1, 0)]


@pytest.mark.parametrize("flow_first", [False, True])
def test_while_no_next_hop_has_a_summary_that_of_a_neighbour_behind_us_is_taken(flow_first):
    node = Summaries(a=1, x=1)
    node.offer("a", 1)
    steps = [lambda: node.tell("x", summary(1, 3)), lambda: node.flow("x", 1.0, 1.0)]
    for step in reversed(steps) if flow_first else steps:
        assert node.held() is None
        step()
    assert node.held() == summary(1, 3)
    node.tell("a", summary(2, 0))
    assert node.held() == summary(2, 0)


def test_within_a_boot_the_highest_version_among_the_next_hops_wins():
    node = holding(summary(1, 3))
    node.tell("x", summary(1, 9))
    node.tell("b", summary(1, 5))
    node.tell("a", summary(1, 4))
    assert node.held() == summary(1, 5)


def test_a_version_that_no_next_hop_holds_is_given_up_after_a_moment():
    node = holding(summary(1, 3))
    node.tell("b", summary(1, 2**53))
    node.leave("b")
    assert node.held() == summary(1, 2**53)
    node.wait(2)
    assert node.sent() == {"x": [summary(1, 3)]}


def test_a_next_hop_that_takes_a_version_back_is_followed_at_once():
    node = holding(summary(1, 2**53))
    node.tell("a", summary(1, 3))
    assert node.held() == summary(1, 3)


def test_new_prefixes_are_urgent_and_go_to_all_but_their_source():
    node, news = holding(summary(1, 3)), summary(1, 4, prefixes=(bytes(5),))
    node.directory.receive(node.link("a"), news, node.now)
    assert list(node.directory.urgent) == ["d"]
    node.wait()
    assert node.sent() == {"b": [news], "x": [news]}


def test_new_scores_go_only_to_neighbours_that_route_through_us():
    node = holding(summary(1, 3))
    node.flow("x", 1.0, 1.0)
    assert node.sent() == {}
    node.tell("a", summary(1, 4))
    assert node.sent() == {"x": [summary(1, 4)]}


def test_a_neighbour_that_begins_to_route_through_us_gets_the_scores_that_it_missed():
    node = holding(summary(1, 3))
    node.tell("a", summary(1, 4))
    assert node.sent() == {}
    node.flow("x", 1.0, 1.0)
    assert node.sent() == {"x": [summary(1, 4)]}
    node.flow("x", 2.0, 1.0)
    assert node.sent() == {}


def test_another_boot_is_not_taken_from_a_neighbour_that_is_no_next_hop():
    node = holding(summary(1, 3))
    node.tell("x", summary(2, 9))
    assert node.held() == summary(1, 3)


def test_the_boot_is_kept_until_no_next_hop_holds_it():
    node = holding(summary(1, 3))
    node.tell("b", summary(1, 3))
    node.tell("a", summary(2, 0))
    assert node.held() == summary(1, 3)
    node.tell("b", summary(2, 0))
    assert node.held() == summary(2, 0)


def test_a_neighbour_that_starts_from_or_falls_back_to_an_older_version_is_corrected():
    node = holding(summary(1, 5))
    node.tell("x", summary(1, 2))
    assert node.sent() == {"x": [summary(1, 5)]}
    node.tell("x", summary(1, 3))
    assert node.sent() == {}
    node.tell("x", summary(1, 1))
    assert node.sent() == {"x": [summary(1, 5)]}


def test_another_body_of_the_same_version_is_corrected_only_downstream():
    node = holding(summary(1, 5))
    forged = (*summary(1, 5)[:4], encode_summary(Summary((), 9.0, None, None)))
    node.tell("x", forged)
    assert node.sent() == {}
    node.flow("x", 1.0, 1.0)
    node.sent()
    node.tell("x", forged)
    assert node.sent() == {"x": [summary(1, 5)]}


def test_a_new_neighbour_gets_what_is_held():
    node = holding(summary(1, 3))
    node.join("y")
    assert node.sent() == {"y": [summary(1, 3)]}


def test_no_summary_is_sent_when_the_destination_is_forgotten():
    node = holding(summary(1, 3))
    node.leave("a")
    node.leave("b")
    assert node.sent() == {}
    node.forget(lost_before=1)
    assert node.sent() == {"x": [(NO_SUMMARY, "d")]}
