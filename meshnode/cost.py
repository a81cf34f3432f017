"""Link costs: exact to six decimals, held as integers so that 0.1 + 0.2 ties with 0.3."""

UNIT = 1_000_000
"""A cost of 1."""

MAX_COST = 10**9 * UNIT
"""The dearest link. 18,000 of them in a row still fit msgpack's 64-bit integers."""


def parse_cost(value: str | float) -> int:
    """Return a cost in millionths, rounded to six decimals, or raise ValueError with the cause."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"cost {value!r} is not a number") from None
    if isinstance(value, bool) or number != number:
        raise ValueError(f"cost {value!r} is not a number")
    if number <= 0:
        raise ValueError(f"cost {value!r} must be greater than 0")
    if number > MAX_COST / UNIT:
        raise ValueError(f"cost {value!r} is above the limit of {MAX_COST // UNIT}")
    cost = round(number * UNIT)
    if cost == 0:
        raise ValueError(f"cost {value!r} is below the smallest cost, 0.000001")
    return cost


def format_cost(cost: int) -> str:
    """Return the shortest decimal text that `parse_cost` reads back as `cost`."""
    whole, fraction = divmod(cost, UNIT)
    return f"{whole}.{fraction:06d}".rstrip("0").rstrip(".")
