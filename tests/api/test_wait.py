"""The rule of the one wait, on scripted looks that are a second apart."""

import asyncio

import pytest

from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.topology import load_topology
from cluster.verify.checks import Mismatch
from cluster.verify.wait import Look, Progress, wait_until_exact, without_loop


class Script:
    """`=` is exact, `x` wrong, `!` exact anew after a lapse, `?` exact but incomplete, `d` dead."""

    def __init__(self, looks):
        self.looks, self.now, self.since = looks, 0, None

    async def look(self):
        state = self.looks[self.now]
        if state == "x":
            self.since = None
        elif state == "!" or self.since is None:
            self.since = self.now
        deaths = [Mismatch("a", "process", "running", "gone")] * (state == "d")
        progress = Progress(self.now, 1, 1, 1)
        return Look(progress, self.since, self.now, float(state == "x"), deaths, state != "?")

    async def pause(self):
        self.now += 1


@pytest.mark.parametrize(
    ("looks", "converged", "seconds"),
    [
        ("x===", True, 1),
        ("=x===", True, 2),  # a lapse starts the hold again
        ("xxxxx", False, 4),
        ("xxxx===", True, 4),  # a hold may finish after the deadline
        ("xxxx=x", False, 5),
        ("xxxx=!", False, 5),  # but no other may begin
        ("==d", False, 2),
        ("???=", True, 0),
        ("?????", False, 4),
    ],
)
def test_the_rule(looks, converged, seconds):
    seen = []
    verdict = without_loop(wait_until_exact(Script(looks), 4, 2, seen.append))
    assert (bool(verdict), verdict.converged, verdict.seconds) == (converged, converged, seconds)
    assert len(seen) == len(looks)
    assert bool(verdict.mismatches) == ("d" in looks)


def test_the_error_curve_has_a_point_for_each_change():
    verdict = without_loop(wait_until_exact(Script("xx==="), 4, 2))
    assert verdict.errors == [(0, 1.0), (2, 0.0)]


def test_a_watch_that_suspends_needs_a_loop():
    with pytest.raises(RuntimeError, match="needs an event loop"):
        without_loop(asyncio.sleep(0))


async def test_the_simulator_verifies_inside_a_running_loop():
    simulation = Simulation(load_topology("ring:4"))
    assert not verify(simulation, 0)
    assert verify(simulation, 10)
