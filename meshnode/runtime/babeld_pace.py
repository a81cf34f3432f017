"""When babeld is given a new hello rate. Each change interrupts it, so changes are rare."""

FIRST_WAIT, LATER_WAIT = 10, 600
"""For how many quiet hello intervals a new rate must have stood before babeld is told."""

WORTHWHILE = 1.15
"""A smaller change is not worth the interruption."""


class Pace:
    def __init__(self) -> None:
        self._wait = FIRST_WAIT
        self._wanted = 1.0
        self._steady = 0
        self._size = 0

    def due(self, wanted: float, given: float | None, size: int, quiet: bool) -> bool:
        """Call once per hello interval. `given` is babeld's rate, if known; `size` counts nodes."""
        if size > WORTHWHILE * self._size:
            # The last tuning was for a part of the network, as when all routers start at once.
            self._size, self._steady, self._wait = size, 0, FIRST_WAIT
        if _differ(wanted, self._wanted):
            self._wanted, self._steady = wanted, 0
        if given is not None and not _differ(wanted, given):
            self._steady = 0
        elif quiet:
            self._steady += 1
        if self._steady < self._wait:
            return False
        self._steady, self._wait = 0, LATER_WAIT
        return True

    def hurry(self) -> None:
        """Have the next change come as soon as the first did."""
        self._wait = FIRST_WAIT


def _differ(a: float, b: float) -> bool:
    return max(a / b, b / a) > WORTHWHILE
