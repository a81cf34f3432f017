"""The rules of "Detecting failure" in docs/protocol.md."""

import pytest
from pytest import approx

from tests.protocol.rules.rig import Watch


@pytest.mark.parametrize("hello", [1, 4])
def test_a_datagram_70_ms_late_starts_10_probes_15_ms_apart_scaled_by_the_hello(hello):
    probes, _ = Watch(hello=hello).silence()
    assert probes == approx([hello * (1.07 + 0.015 * i) for i in range(10)])


def test_late_is_judged_by_the_interval_that_the_neighbour_promised():
    watch = Watch()
    watch.hear(interval=3)
    assert watch.silence()[0][0] == approx(3.07)


def test_the_session_ends_twice_the_round_trip_plus_50_ms_after_the_last_probe():
    probes, end = Watch(round_trip=0.2).silence()
    assert end - probes[-1] == approx(0.45)


def test_any_datagram_ends_the_run():
    watch = Watch()
    watch.silence(most=9)
    watch.hear()
    assert watch.silence()[0] == approx(Watch().silence()[0])


@pytest.mark.parametrize("loss", [{"missed": 1}, {"loss_there": 50}])
def test_loss_in_either_direction_adds_probes_until_all_fail_once_in_a_billion(loss):
    probes, _ = Watch(**loss).silence()
    assert 1e-10 < 0.5 ** len(probes) <= 1e-9


def test_there_are_64_probes_at_most():
    assert len(Watch(missed=9).silence()[0]) == 64


@pytest.mark.parametrize(("round_trip", "gap"), [(0.01, 8 * 0.015), (0.5, 0.5)])
def test_a_neighbour_that_just_sent_records_is_probed_more_slowly(round_trip, gap):
    watch = Watch(round_trip=round_trip)
    watch.hear(records=True)
    probes, _ = watch.silence()
    assert probes[1] - probes[0] == approx(gap)


def test_a_node_that_was_stalled_itself_still_sends_every_probe():
    probes, _ = Watch().silence(stalled=20)
    assert probes == approx([20 + 0.015 * i for i in range(10)])
