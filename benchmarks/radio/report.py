"""A round's table, and meshnode's figures against the targets."""

from collections.abc import Mapping
from typing import NamedTuple

from benchmarks.radio.score import Figures

COLUMNS = {
    "lost": ("lost", ".2%"),
    "path_etx": ("path ETX", ".3f"),
    "route_changes": ("routes/min", ".1f"),
    "cost_changes": ("costs/min", ".2f"),
    "bytes": ("bytes/s", ",.0f"),
    "cpu": ("CPU", ".3%"),
    "resident": ("MB", ".1f"),
    "close_looks": ("within 5%", ".1%"),
    "median_error": ("error", ".2%"),
}

RATIOS = {
    "lost": "packets lost",
    "path_etx": "path ETX",
    "route_changes": "route changes",
    "bytes": "bytes",
    "cpu": "CPU",
}

MOST = {
    "steady": {"lost": 1.05, "path_etx": 1.02, "route_changes": 0.2, "bytes": 0.25, "cpu": 2},
    "changing": {"lost": 1},
}
"""By round: the targets, as ratios to babeld."""

MOST_RESIDENT, FEWEST_CLOSE = 32, 0.9


class Target(NamedTuple):
    name: str
    figure: float | None
    """None: a ratio to nothing."""
    bound: str
    met: bool


def targets(round_name: str, rows: Mapping[str, Figures]) -> list[Target]:
    """Return those that the contenders which ran can be held to."""
    ours, theirs, found = rows.get("meshnode"), rows.get("babeld"), []
    if ours is None:
        return []
    for key, most in MOST[round_name].items() if theirs else ():
        figure, base = getattr(ours, key), getattr(theirs, key)
        known = figure is not None and base is not None
        ratio, met = figure / base if known and base else None, known and figure <= most * base
        found.append(Target(f"{RATIOS[key]} / babeld's", ratio, f"at most {most}", met))
    if (size := ours.resident) is not None:
        bound = f"at most {MOST_RESIDENT}"
        found.append(Target("largest node, MB", size, bound, size <= MOST_RESIDENT))
    if round_name == "steady" and (share := ours.close_looks) is not None:
        bound = f"at least {FEWEST_CLOSE}"
        found.append(Target("looks within 5%", share, bound, share >= FEWEST_CLOSE))
    return found


def show(round_name: str, rows: Mapping[str, Figures]) -> None:
    columns = {
        key: column
        for key, column in COLUMNS.items()
        if any(getattr(row, key) is not None for row in rows.values())
    }
    print(f"\n{round_name + ' round':17}" + "".join(f"{head:>11}" for head, _ in columns.values()))
    for name, row in rows.items():
        cells = (_cell(getattr(row, key), form) for key, (_, form) in columns.items())
        print(f"{name:17}{''.join(cells)}".rstrip())
    for name, figure, bound, met in targets(round_name, rows):
        print(f"  {name:26}{_cell(figure, '.3f')}  {bound:14}{'met' if met else 'MISSED'}")


def _cell(value: float | None, form: str) -> str:
    return ("" if value is None else format(value, form)).rjust(11)
