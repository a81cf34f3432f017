"""The rules of "Measured links" in docs/protocol.md that need no neighbour."""

from math import log
from random import Random

import pytest

from meshnode.cost import UNIT
from meshnode.protocol.session import beacons, pricing, wire
from meshnode.protocol.session.patience import DEAF, Patience
from meshnode.protocol.session.pricing import Flaps, Price
from meshnode.protocol.session.quality import LONGEST, Estimate, Meter
from meshnode.protocol.settings import Timing


def listen(meter, quality, hellos, rng):
    for _ in range(hellos):
        arrived = rng.random() < quality
        meter.count(not arrived, arrived)
    return meter.estimate


@pytest.mark.parametrize("quality", [1.0, 0.9, 0.5, 0.2])
def test_a_steady_link_is_measured_over_a_long_window(quality):
    estimates = [listen(Meter(), quality, 600, Random(seed)) for seed in range(9)]
    assert sorted(each.samples for each in estimates)[4] == LONGEST
    assert sorted(abs(each.share - quality) for each in estimates)[4] < 0.03


@pytest.mark.parametrize(("before", "after"), [(1.0, 0.5), (0.9, 0.3), (0.4, 1.0)])
def test_a_change_is_followed_without_waiting_for_the_window(before, after):
    errors = []
    for seed in range(9):
        meter, rng = Meter(), Random(seed)
        listen(meter, before, 500, rng)
        errors.append(abs(listen(meter, after, 40, rng).share - after))
    assert sorted(errors)[4] < 0.1


def test_two_lost_hellos_do_not_spoil_a_clean_link():
    meter = Meter()
    listen(meter, 1.0, 500, Random(0))
    meter.count(2)
    assert meter.estimate.share > 0.99


def priced(etx):
    price = Price(pricing.PROBATION_STEPS)
    price.follow(log(etx), 0.0)
    return price


def test_a_cost_is_the_configured_one_times_the_etx():
    half, clean = Estimate(0.5, 100), Estimate(1.0, 100)
    assert pricing.etx(half, clean) == pytest.approx((log(2), 0.1))
    assert [priced(etx).of(3 * UNIT) for etx in (1, 2, 4)] == [3 * UNIT, 6 * UNIT, 12 * UNIT]


def test_noise_moves_no_cost_and_bad_news_counts_sooner_than_good():
    price = priced(2)
    price.follow(log(4), 0.5)
    assert price.of(UNIT) == 2 * UNIT
    price.follow(log(4), 0.3)
    assert price.of(UNIT) == 4 * UNIT
    for deviation in [0.1] * (pricing.BETTER_AFTER - 1) + [0.3]:
        price.follow(log(2), deviation)
    assert price.of(UNIT) == 4 * UNIT
    price.follow(log(2), 0.1)
    assert price.of(UNIT) == 2 * UNIT


def test_a_small_error_is_corrected_in_the_end():
    price, costs = priced(1.12), []
    for _ in range(pricing.REFINE_AFTER):
        price.follow(0.0, 0.0)
        costs.append(price.of(UNIT))
    assert costs.index(UNIT) == pricing.REFINE_AFTER - 1


def test_each_flap_triples_the_hold_and_quiet_time_clears_it():
    flaps, holds = Flaps(hello=1.0), []
    for _ in range(6):
        flaps.note(0.0)
        holds.append(flaps.hold(0.0))
    assert holds == [1, 3, 9, 27, 81, 120]
    assert flaps.hold(600.0) == 0


def clean_link():
    patience = Patience(Timing(), 0.0, Flaps(1.0))
    patience.inward = patience.outward = Estimate(1.0, 100)
    patience.measured(0.005)
    patience.heard(100.0, 1.0, 0, 0)
    return patience


def test_a_silent_link_is_doubted_soon_and_dropped_late():
    patience, doubted_at = clean_link(), None
    while patience.probe_again(now := patience.due):
        doubted_at = doubted_at or (now if patience.silent else None)
    assert doubted_at == pytest.approx(101.57)
    assert 110 <= now < 110.5


def test_a_neighbour_that_does_not_hear_us_is_no_sign_of_life():
    patience = clean_link()
    for _ in range(6):
        patience.heard(100.2, 1.0, 0, DEAF)
        patience.probe_again(patience.due)
    assert patience.silent
    patience.heard(101.0, 1.0, 0, DEAF)
    assert patience.loss_here < DEAF  # or two ends that doubt each other would do so for ever


def test_neighbours_take_turns_when_their_reports_do_not_fit_one_beacon():
    channel, names = beacons.Channel(2**53 - 1), [beacons.name_of(tag) for tag in range(500)]
    reports = [beacons.encode_report(name, Estimate(0.5, 20)) for name in names]
    sent = [channel.beacon(1000, reports) + bytes(wire.MAC_BYTES) for _ in range(3)]
    assert max(map(len, sent)) <= 1232
    listed = b"".join(wire.decode(data[: -wire.MAC_BYTES])[5] for data in sent)
    assert {beacons.find_report(listed, name) for name in names} == {Estimate(0.5, 20)}
