"""The race's figures as tables and as JSON, and meshnode's targets."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

from benchmarks.race.bfd import SESSIONS_UP
from benchmarks.race.failures import KINDS
from benchmarks.race.heat import Outcome, Result
from cluster.backends.daemons import DEAD_TIME

Results = Mapping[str, Result]
Row = tuple[str, float | None, float]

PACKETS_TOLERANCE = 0.15
"""The packets are a sample, and real hashes do not split traffic quite evenly."""


@dataclass
class Target:
    name: str
    figure: float
    most: float

    @property
    def met(self) -> bool:
        return self.figure <= self.most


def loss_ratio(ours: Result, theirs: Result, kinds: Collection[str] = KINDS) -> float | None:
    """Compare over the failures that both met, if there are any."""
    a, b = ({o.failure: o.pair_seconds for o in r.outcomes} for r in (ours, theirs))
    if not (shared := [failure for failure in a if failure in b and failure.kind in kinds]):
        return None
    return _ratio(sum(a[f] for f in shared), sum(b[f] for f in shared))


def _ratio(figure: float, base: float) -> float:
    return figure / max(base, 1e-6)


def _beside_others(name: str, results: Results) -> list[Row]:
    ours = results[name]
    with_bfd = [loss_ratio(ours, results[peer]) for peer in SESSIONS_UP if peer in results]
    worst = max((ratio for ratio in with_bfd if ratio is not None), default=None)
    rows: list[Row] = [("broken pair-s / best peer's with BFD", worst, 0.7)]
    if ospf := results.get("bird-ospf"):
        rows.append(("broken pair-s / OSPF's", loss_ratio(ours, ospf), 0.3))
        rows.append(("idle bytes / OSPF's", _ratio(ours.idle_bytes, ospf.idle_bytes), 1))
        rows.append(("cold start / OSPF's", _ratio(ours.cold_start, ospf.cold_start), 1.5))
    if babeld := results.get("babeld"):
        rows.append(("idle CPU / babeld's", _ratio(ours.idle_cpu, babeld.idle_cpu), 2))
    if uniform := results.get(f"{name}-uniform"):
        ratio = loss_ratio(ours, uniform, ("link-silent", "link-carrier"))
        rows.append(("link failures' pair-s / uniform timers'", ratio, 1))
    if fast := results.get(f"{name}-fast"):
        rows.append(("pair-s with --hello 0.1 / the default's", loss_ratio(fast, ours), 1))
    longest = max((outcome.seconds for outcome in ours.outcomes), default=None)
    return [*rows, ("longest repair, s", longest, DEAD_TIME)]


def targets(results: Results) -> list[Target]:
    """Return each target whose daemons and failures were in the race."""
    rows: list[Row] = []
    for name, prefix in (("meshnode", ""), ("meshnode-compiled", "compiled: ")):
        if name in results:
            rows += [(prefix + what, *rest) for what, *rest in _beside_others(name, results)]
    for name, result in results.items():
        rows.append((f"live neighbours dropped, {name}", result.live_dropped, 0))
        if (check := result.check) and check.by_packets is not None:
            error = _ratio(abs(check.by_packets - check.pair_seconds), check.pair_seconds)
            rows.append((f"packets differ from routes, {name}", error, PACKETS_TOLERANCE))
    return [Target(name, figure, most) for name, figure, most in rows if figure is not None]


def _cell(outcomes: list[Outcome]) -> str:
    if not outcomes:
        return "-"
    cut_off = "" if all(outcome.repaired for outcome in outcomes) else ">"
    loss, longest = sum(o.pair_seconds for o in outcomes), max(o.seconds for o in outcomes)
    return f"{loss:,.0f} ({cut_off}{longest:.2f} s)"


def show(results: Results) -> None:
    print(f"\n{'':23}{'idle B/s':>10}{'idle CPU':>10}{'memory':>10}{'cold start':>12}")
    for name, r in results.items():
        print(
            f"{name:23}{r.idle_bytes:10,.0f}{r.idle_cpu:9.3f}%{r.resident:7.1f} MB"
            f"{r.cold_start:10.1f} s"
        )
    met = {outcome.failure.kind for r in results.values() for outcome in r.outcomes}
    if kinds := [kind for kind in KINDS if kind in met]:
        print("\nBroken pair-seconds (longest repair)")
        print(" " * 23 + "".join(f"{kind:>19}" for kind in kinds))
        for name, r in results.items():
            cells = (_cell([o for o in r.outcomes if o.failure.kind == kind]) for kind in kinds)
            print(f"{name:23}" + "".join(f"{cell:>19}" for cell in cells))
    print()
    for t in targets(results):
        print(f"{t.name:50}{t.figure:7.2f}  at most {t.most:<5}{'met' if t.met else 'MISSED'}")


def save(path: Path, about: Mapping[str, object], results: Results) -> None:
    figures = {
        **about,
        "results": {name: asdict(result) for name, result in results.items()},
        "targets": [asdict(target) | {"met": target.met} for target in targets(results)],
    }
    path.write_text(json.dumps(figures, indent=1) + "\n")
