"""What a node has to say: counters, log lines at a bounded rate, and standing warnings."""

from collections import Counter
from typing import Literal, NamedTuple

from meshnode.protocol.limits import LOG_BURST, LOG_RATE

Level = Literal["debug", "info", "warning", "error"]

REPEAT = 10.0
"""Seconds between two lines about the same kind of refusal."""

STANDING = 60.0
"""Seconds for which a refusal stays among the warnings of the status."""

ALWAYS_SHOWN = (
    "datagrams_sent",
    "bytes_sent",
    "datagrams_received",
    "bytes_received",
    "hellos_sent",
    "hello_bytes_sent",
    "largest_hello",
    "probes_sent",
    "alarms_sent",
    "data_datagrams_sent",
    "records_sent",
    "route_records_sent",
    "records_lost",
    "neighbours_lost",
    "links_doubted",
    "cost_changes",
    "malformed",
    "bad_mac",
    "stale",
)


class Event(NamedTuple):
    level: Level
    text: str


class Allowance:
    """A token bucket of log lines."""

    __slots__ = ("_lines", "_topped_up")

    def __init__(self, now: float) -> None:
        self._lines = float(LOG_BURST)
        self._topped_up = now

    def take(self, now: float) -> bool:
        self._lines = min(LOG_BURST, self._lines + (now - self._topped_up) * LOG_RATE)
        self._topped_up = now
        if self._lines < 1:
            return False
        self._lines -= 1
        return True


class Journal:
    def __init__(self, now: float, verbose: bool = False) -> None:
        self.counters: Counter[str] = Counter(dict.fromkeys(ALWAYS_SHOWN, 0))
        self.events: list[Event] = []
        self.verbose = verbose
        """Whether `debug` is wanted. Callers on a busy path ask before they make the text."""
        self._refusals: dict[str, tuple[float, str]] = {}
        self._allowance = Allowance(now)
        self._debug_allowance = Allowance(now)  # apart, so that detail never displaces a warning

    def log(self, level: Level, text: str, now: float) -> None:
        allowance = self._debug_allowance if level == "debug" else self._allowance
        if len(self.events) < LOG_BURST * (1 + self.verbose) and allowance.take(now):
            self.events.append(Event(level, text))
        else:
            self.counters["log_lines_dropped"] += 1

    def debug(self, text: str, now: float) -> None:
        if self.verbose:
            self.log("debug", text, now)

    def refuse(self, counter: str, text: str, now: float) -> None:
        """Count something refused, and warn of it unless that was just done."""
        self.counters[counter] += 1
        last = self._refusals.get(counter)
        if last is None or now - last[0] >= REPEAT:
            self._refusals[counter] = (now, text)
            self.log("warning", f"{text} ({counter}: {self.counters[counter]} so far)", now)

    def warnings(self, now: float) -> list[str]:
        return [text for when, text in self._refusals.values() if now - when < STANDING]
