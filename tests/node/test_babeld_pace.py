from meshnode.runtime.babeld_pace import Pace


def intervals_until_due(pace, wanted, given, size=50, quiet=True):
    return next((n for n in range(1, 2000) if pace.due(wanted, given, size, quiet)), None)


def test_the_first_change_comes_soon_and_later_ones_rarely():
    pace = Pace()
    assert intervals_until_due(pace, 1.0, 1.0) is None  # as before the node has all summaries
    assert intervals_until_due(pace, 2.0, 1.0) == 10
    assert intervals_until_due(pace, 2.2, 2.0) is None
    assert intervals_until_due(pace, 3.0, 2.0) == 600


def test_a_rate_that_returns_to_uniform_is_given_too():
    pace = Pace()
    intervals_until_due(pace, 2.0, 1.0)
    assert intervals_until_due(pace, 1.0, 2.0) == 600


def test_a_rate_must_stand_in_a_quiet_network():
    pace = Pace()
    assert intervals_until_due(pace, 2.0, 1.0, quiet=False) is None
    assert not any(pace.due(2.0 + n // 9 % 2, 1.0, 50, True) for n in range(90))


def test_a_network_that_has_grown_is_tuned_again_soon():
    pace = Pace()
    intervals_until_due(pace, 2.0, 1.0, size=50)
    assert intervals_until_due(pace, 3.0, 2.0, size=57) == 600
    assert intervals_until_due(pace, 4.0, 3.0, size=58) == 10


def test_a_change_that_failed_half_way_is_repeated_soon():
    pace = Pace()
    intervals_until_due(pace, 2.0, 1.0)
    pace.hurry()
    assert intervals_until_due(pace, 1.0, None) == 10
