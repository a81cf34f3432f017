"""What a running lab's nodes report now, as data for the page. It only looks, and takes no lock."""

import asyncio
import time
from collections import deque
from dataclasses import dataclass
from typing import Any

from cluster.analysis import find
from cluster.analysis.finding import Finding
from cluster.backends.base import Backend, sample_interval
from cluster.lab.lab import Lab
from cluster.model import store
from cluster.model.faults import describe
from cluster.model.record import FILE, Record
from cluster.reference import BlockCache, Expected, reference
from cluster.report.document import reported_fields
from cluster.report.html import page_data
from cluster.report.links import links_of, reported_details
from cluster.report.result import Result
from cluster.report.split import split_notice
from cluster.verify.checks import is_exact
from cluster.verify.collector import betweenness_error
from cluster.verify.radio import MeasuredLinks, reported_costs

TICK = 0.05
"""Seconds between looks at the record."""
FIRST_LOOK = 1.0
"""Seconds that the nodes get to answer before the page first shows them."""
REFRESH = 2.0
"""Seconds after which measured links are read again: a quality moves with no new revision."""
MAX_ERRORS = 2000
"""Points of the chart, for a lab that never settles."""


@dataclass
class _Report:
    version: tuple[object, object]
    values: dict[str, Any]
    status: dict[str, Any]
    """Whole only where costs are measured, since it is then judged more than once."""
    read_at: float
    exact: bool = False


class LiveLab:
    def __init__(self, record: Record) -> None:
        self.record = record
        self.looked = asyncio.Event()
        """Set once `data` is worth showing."""
        self.down = False
        self._stamp: object = None
        self._blocks = BlockCache()
        self._reports: dict[str, _Report | None] = {}
        """None for a node that is silent. One that has yet to be asked is missing."""
        self._errors: deque[tuple[float, float]] = deque(maxlen=MAX_ERRORS)
        self._findings: list[Finding] = []
        self._metrics: dict[str, Any] = {}
        self._current = record.conditions.current(record.topology)
        self._measured: MeasuredLinks | None = None
        self._expected: Expected

    async def follow(self) -> None:
        """Return when the lab has gone."""
        since = time.time()
        while not self.down:
            await self._follow_until_changed(max(since, self.record.changed_at))
        self.looked.set()

    async def _follow_until_changed(self, since: float) -> None:
        record = self.record
        current = self._current = record.conditions.current(record.topology)
        self._errors.clear()
        self._findings = []
        self._reports = {n: r for n, r in self._reports.items() if n in current.costs}
        for report in filter(None, self._reports.values()):
            report.version, report.exact = (None, None), False
        self._expected = await asyncio.to_thread(
            reference, current, record.settings.mode, record.settings.score, None, self._blocks
        )
        backend = Lab(record).backend
        self._measured = backend.measured_links(self._blocks)
        tasks = [asyncio.create_task(self._poll(backend, n)) for n in current.nodes]
        tasks.append(asyncio.create_task(self._conclude()))
        if self._measured:
            tasks.append(asyncio.create_task(self._follow_costs(self._measured)))
        try:
            while not self._changed():
                for task in tasks:
                    if task.done():
                        task.result()  # a fault here is not a silent node
                if len(self._reports) == len(current.costs) or time.time() > since + FIRST_LOOK:
                    self._record_error(self._expected, time.time() - since)
                    self.looked.set()
                await asyncio.sleep(TICK)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            backend.close()

    def _changed(self) -> bool:
        """Read the record if it was saved again, and return whether the lab is another now."""
        before = self.record
        try:
            file = (store.root() / before.name / FILE).stat()
            if self._stamp == (stamp := (file.st_ino, file.st_mtime_ns, file.st_size)):
                return False
            self._stamp, latest = stamp, store.load(before.name)
        except (FileNotFoundError, store.NoRecord):
            latest = None
        if latest is None or latest.token != before.token:
            self.down = True
        elif any(
            getattr(latest, k) != getattr(before, k) for k in ("conditions", "made", "topology")
        ):
            self.record = latest
        return self.down or self.record is not before

    async def _poll(self, backend: Backend, node: str) -> None:
        while True:
            pulse, known = await backend.pulse(node), self._reports.get(node)
            stale = self._measured and known and time.monotonic() > known.read_at + REFRESH
            if stale or not (pulse and known and _version(pulse) == known.version):
                status = await backend.status(node) if pulse else None
                self._reports[node] = self._read(node, status) if status else None
            await asyncio.sleep(sample_interval(len(self._current.costs)))

    def _read(self, node: str, status: dict[str, Any]) -> _Report:
        values = {name: status.get(name) for name in reported_fields(self.record.topology)}
        kept = status if self._measured else {"neighbours": status.get("neighbours")}
        return _Report(_version(status), values, kept, time.monotonic(), self._judge(node, status))

    def _judge(self, node: str, status: dict[str, Any]) -> bool:
        off_band = self._measured and self._measured.check(node, status)
        return not off_band and is_exact(node, status, self._expected)

    async def _follow_costs(self, measured: MeasuredLinks) -> None:
        """Keep the reference at the costs that the nodes report."""
        while True:
            costs = {node: reported_costs(status) for node, status in self._statuses().items()}
            expected = await asyncio.to_thread(measured.expected, costs)
            if expected is not self._expected:
                self._expected, self._findings = expected, []
                self._current = measured.in_force(costs)
                for node, report in self._reports.items():
                    if report:
                        report.exact = self._judge(node, report.status)
            await asyncio.sleep(max(sample_interval(len(costs)), REFRESH / 4))

    def _statuses(self) -> dict[str, dict[str, Any]]:
        return {node: report.status for node, report in self._reports.items() if report}

    async def _conclude(self) -> None:
        """Nothing is concluded from values that are not exact."""
        concluded = None
        while True:
            if (expected := self._expected) is not concluded and self._is_exact():
                findings = await asyncio.to_thread(find, self._current, self._values())
                if expected is self._expected:
                    self._findings, concluded = findings, expected
            elif expected is not concluded:
                concluded = None
            await asyncio.sleep(TICK)

    def _record_error(self, expected: Expected, seconds: float) -> None:
        if expected.mode == "full" and expected.nodes:
            reported = {node: values["betweenness"] for node, values in self._values().items()}
            error = round(betweenness_error(expected, reported), 9)
            if not self._errors:
                self._errors.append((0.0, error))
            elif self._errors[-1][1] != error:
                self._errors.append((round(seconds, 3), error))

    def _values(self) -> dict[str, dict[str, Any]]:
        return {node: report.values for node, report in self._reports.items() if report}

    def _count_exact(self) -> int:
        return sum(report.exact for report in self._reports.values() if report)

    def _is_exact(self) -> bool:
        return not self.down and 0 < self._count_exact() == len(self._current.costs)

    def data(self) -> dict[str, Any]:
        """Return `page_data` of the lab as it was built, so that a failure moves nothing."""
        record, values, exact = self.record, self._values(), self._is_exact()
        data = page_data(Result(record.topology, values, [], self._findings if exact else [], {}))
        if values:  # a moment of silence must not change the reader's metric
            self._metrics = {key: data[key] for key in ("metric", "metrics")}
        silent = [node for node, report in self._reports.items() if report is None]
        faults = dict.fromkeys(silent, "silent") | dict(record.conditions.nodes)
        for node in data["nodes"]:
            node["fault"] = faults.get(node["id"])
        working = self._current.costs
        split = None if self.down else split_notice(self._current)
        return {
            **data,
            **self._metrics,
            "title": f"Lab {record.name}",
            "summary": " ".join(filter(None, [split, self._summary(len(silent))])),
            "split": bool(split),
            "state": "down" if self.down else "exact" if exact else "inexact",
            "failed": not exact,
            "failed_links": [[a, b] for a, b, *_ in data["links"] if b not in working.get(a, ())],
            "link_details": reported_details(
                self._current, links_of(self._statuses(), self._current)
            ),
            "changes": list(map(describe, record.conditions.changes())),
            "errors": list(self._errors),
        }

    def _summary(self, silent: int) -> str:
        if self.down:
            return "The lab has gone down."
        if not self._current.costs:
            return "Every node has been failed."
        count = f"{self._count_exact():,} of {len(self._current.costs):,} working nodes"
        if self._is_exact():
            return f"Exact: {count} report the right values."
        return f"Not exact: {count} report the right values" + (
            f", {silent:,} not answering." if silent else "."
        )


def _version(answer: dict[str, Any]) -> tuple[object, object]:
    return answer.get("boot"), answer.get("revision")
