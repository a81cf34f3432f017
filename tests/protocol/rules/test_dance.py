"""The rules of DANCE in docs/protocol.md. A candidate is (score, id, critical node)."""

from meshnode.protocol.metrics.dance import SCORES
from meshnode.protocol.session.records import VOTE
from tests.protocol.rules.rig import ME, Election

MYSELF = (10, ME, ME)


def test_volume_sums_the_degrees_within_two_hops_and_size_counts_the_nodes():
    degrees = {ME: 1, "a": 3, "b": 4}
    assert (SCORES["volume"](degrees), SCORES["size"](degrees)) == (8, 3)


def test_a_node_that_chooses_another_is_ordinary_and_takes_its_critical_node():
    node = Election(10, "a", "b")
    node.vote("a", 5, choice="p", best=(20, "p", "p"))
    node.vote("b", 5, choice="q", best=(30, "q", "far"))
    assert node.outcome() == ("ordinary", "far")


def test_the_higher_id_wins_a_tie():
    for rival, outcome in ("a", ("critical", ME)), ("z", ("ordinary", "z")):
        node = Election(10, "n")
        node.vote("n", 5, choice=rival, best=(10, rival, rival))
        assert node.outcome() == outcome


def test_a_node_that_all_choose_is_critical():
    node = Election(10, "a")
    node.vote("a", 5, choice=ME, best=MYSELF)
    assert node.outcome() == ("critical", ME)


def test_with_dissenters_it_is_semi_critical_and_follows_the_highest():
    node = Election(10, "a", "b")
    node.vote("a", 5, choice=ME, best=MYSELF, dissenter=(6, "p", "west"))
    node.vote("b", 5, choice=ME, best=MYSELF, dissenter=(7, "q", "east"))
    assert node.outcome() == ("semi-critical", "east")


def test_an_echo_of_its_own_former_vote_does_not_count():
    node = Election(10, "a")
    node.vote("a", 5, choice=ME, best=(99, ME, "old"), dissenter=(99, ME, "old"))
    assert node.outcome() == ("critical", ME)


def test_the_vote_names_the_best_nearby_and_the_highest_that_did_not_choose_it():
    node = Election(10, "a", "b", "c")
    node.vote("a", 20, choice="a", best=(20, "a", "a"))
    node.vote("b", 15, choice="far", best=(15, "b", "far"))
    node.vote("c", 12, choice="far", best=(12, "c", "far"))
    vote = (VOTE, "", 10, "a", "a", (20, "a", "a"), (15, "b", "far"))
    assert node.sent() == {"a": [vote], "b": [vote], "c": [vote]}


def test_a_vote_is_sent_when_it_changes_and_to_a_new_neighbour():
    node = Election(10, "a")
    node.sent()
    node.vote("a", 5, choice=ME, best=MYSELF)
    node.join("b")
    assert node.sent() == {"b": [(VOTE, "", 10, ME, ME, MYSELF, None)]}
    node.vote("a", 20, choice="a", best=(20, "a", "a"))
    assert set(node.sent()) == {"a", "b"}


def test_a_vote_leaves_with_its_neighbour():
    node = Election(10, "a")
    node.vote("a", 20, choice="a", best=(20, "a", "a"))
    node.leave("a")
    assert node.outcome() == ("critical", ME)
