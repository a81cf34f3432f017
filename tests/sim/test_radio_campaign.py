"""The campaign's odd seeds pass, and fail when the measuring of links is broken on purpose."""

import re

import pytest

from cluster.sim import campaign
from cluster.sim.campaign import run_seed
from meshnode.protocol.session import measured, pricing, sensing


@pytest.mark.parametrize("seed", range(1, 24, 2))
def test_campaign(seed):
    assert run_seed(seed) is None, f"replay with: meshcluster campaign --replay {seed}"


def test_a_loss_that_a_fault_set_is_no_part_of_the_truth_once_the_air_is_clear():
    assert run_seed(791) is None


@pytest.fixture
def first_failure(monkeypatch):
    """Only seeds that pass above are tried, so a failure is the break's."""
    monkeypatch.setattr(campaign, "RADIO_TIMEOUT", 200.0)
    return lambda: next(filter(None, map(run_seed, range(1, 24, 2))), "")


def test_the_campaign_catches_a_node_that_measures_nothing(monkeypatch, first_failure):
    monkeypatch.setattr(pricing, "etx", lambda inward, outward: (0.0, 0.0))
    assert re.search(r"\.cost is \S+, expected \S+ (to|or more)", first_failure())


def test_the_campaign_catches_a_cost_that_never_reaches_the_routes(monkeypatch, first_failure):
    monkeypatch.setattr(sensing.Sensing, "_repriced", lambda self, link, former, now: None)
    assert re.search(r"node n\d+: (?!neighbours)", first_failure())


@pytest.mark.parametrize(
    ("link", "complaint"), [(measured.Radio, "still sends"), (measured.Tunnel, "too often")]
)
def test_the_campaign_catches_needless_probes(monkeypatch, first_failure, link, complaint):
    say_hello = link.say_hello
    monkeypatch.setattr(
        link, "say_hello", lambda self, now: say_hello(self, now) + self._time_round_trip(now)
    )
    assert complaint in first_failure()
