"""A link's rate and delay, as users write them."""

import re

from cluster.errors import InputError

MAX_DELAY = 10.0
RATES = {"gbit": 10**9, "mbit": 10**6, "kbit": 10**3, "bit": 1}
MIN_RATE, MAX_RATE = 8_000, 100 * 10**9
_AMOUNT = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+) ?([a-z/]*)")


def parse_delay(given: float | str) -> float:
    """Return seconds, from a number of them or from text such as `20ms`."""
    if not isinstance(given, str):
        return given
    match = _AMOUNT.fullmatch(given.lower())
    if not match or match[2] not in ("", "s", "ms"):
        raise InputError(f"delay {given!r} is not a time such as 20ms or 0.5s; 0 removes it")
    return float(match[1]) / (1000 if match[2] == "ms" else 1)


def parse_rate(given: float | str) -> float:
    """Return bits a second, from a number of them or from text such as `10mbit`."""
    if not isinstance(given, str):
        return given
    match = _AMOUNT.fullmatch(given.lower())
    if not match or (unit := match[2].removesuffix("/s") or "bit") not in RATES:
        raise InputError(f"rate {given!r} is not one such as 500kbit or 10mbit; 0 removes it")
    return float(match[1]) * RATES[unit]


def check_delay(seconds: float) -> float:
    if not 0 <= seconds <= MAX_DELAY:
        raise InputError(
            f"a delay of {seconds:g} s is not from 0 to {MAX_DELAY:g} s; "
            "write milliseconds as in 20ms"
        )
    return seconds


def check_rate(bits: float) -> float:
    if bits and not MIN_RATE <= bits <= MAX_RATE:
        raise InputError(
            f"a rate of {format_rate(bits)} is not from {format_rate(MIN_RATE)} to "
            f"{format_rate(MAX_RATE)}; give its unit, as in 10mbit"
        )
    return bits


def format_rate(bits: float) -> str:
    unit = next((unit for unit, size in RATES.items() if bits >= size), "bit")
    return f"{bits / RATES[unit]:g} {unit.replace('m', 'M').replace('g', 'G')}/s"
