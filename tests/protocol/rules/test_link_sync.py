"""The rules of "Within a session" in docs/protocol.md."""

import pytest

from meshnode.protocol.session.sync import SUMMARIES
from meshnode.protocol.session.wire import DATA, HELLO, PROBE
from tests.protocol.rules.rig import Session

RECORD = (2, "d")


def in_flight(*keys):
    """A session that has sent each key in a datagram of its own, numbered from 1."""
    link = Session()
    for number, key in enumerate(keys, 1):
        link.set(key, "old")
        assert [datagram.number for datagram in link.sent()] == [number]
    return link


def test_the_tag_is_the_senders_token_plus_twice_the_receivers():
    link = Session()
    link.hear(PROBE)
    assert link.sent()[0].tag == 1 + 2 * 2


def test_a_number_that_is_not_above_the_highest_is_dropped():
    link = Session()
    assert [link.hear(HELLO, number=n) for n in (5, 5, 4, 6)] == [True, False, False, True]


def test_a_probe_is_answered_at_once_with_what_arrived_and_the_loss():
    link = Session()  # has heard number 1
    link.hear(HELLO, number=2)
    link.hear(PROBE, number=4)
    [answer] = link.sent()
    assert (answer.kind, answer.ack, answer.loss) == (DATA, 4, 25)
    assert [number for number in (1, 2, 3) if answer.bits >> (4 - 1 - number) & 1] == [1, 2]


@pytest.mark.parametrize(("number", "delay"), [(2, 0.25), (5, 0.1)], ids=["clean", "lossy"])
def test_an_ack_waits_for_a_ride_and_less_long_after_a_loss(number, delay):
    link = Session()
    link.hear(DATA, records=[RECORD], number=number)
    assert link.sent(after=delay - 0.01) == []
    assert [(d.kind, d.ack) for d in link.sent(after=0.011)] == [(DATA, number)]


def test_data_without_records_is_not_acknowledged():
    link = Session()
    link.hear(DATA)
    assert link.sent(after=10) == []


def test_a_value_that_changes_while_it_waits_crosses_once():
    link = Session()
    link.set("k", 1)
    link.set("k", 2)
    assert [datagram.values for datagram in link.sent()] == [{"k": 2}]


def test_routes_go_first():
    link = Session()
    link.set("summary", bytes(1000), SUMMARIES)
    link.set("route", bytes(1000))
    assert [list(datagram.values) for datagram in link.sent()] == [["route"], ["summary"]]


def test_records_are_split_over_datagrams_that_leave_room_for_a_hash():
    link = Session()
    for key in range(1000):
        link.set(str(key), 0)
    sent = link.sent()
    assert 1150 < max(datagram.size for datagram in sent) <= 1232 - 16
    assert sorted(key for datagram in sent for key in datagram.values) == sorted(link.state)


def test_16_datagrams_may_be_unacknowledged():
    link = Session()
    for key in range(20):
        link.set(str(key), bytes(1000))
    assert len(link.sent()) == 16
    link.hear(DATA, ack=2, bits=0b1)
    assert len(link.sent()) == 2


def test_an_overdue_ack_brings_a_probe_and_no_records():
    link = in_flight("k")
    assert [(d.kind, d.values) for d in link.sent(after=1)] == [(PROBE, {})]


def test_only_what_is_unlisted_below_the_ack_goes_again_with_its_current_value():
    link = in_flight("listed", "lost", "acknowledged", "on its way")
    link.state["lost"] = "new"
    link.hear(DATA, ack=3, bits=0b10)
    assert [datagram.values for datagram in link.sent()] == [{"lost": "new"}]


def test_the_session_ends_when_no_records_arrive_for_30_hello_intervals():
    link = in_flight("k")
    link.sent(after=29.9)
    assert not link.ended
    link.sent(after=0.2)
    assert "takes no records" in link.ended


def test_an_acknowledged_link_is_silent_and_stays_up():
    link = in_flight("k")
    link.hear(DATA, ack=1)
    assert (link.sent(after=100), link.ended) == ([], None)
