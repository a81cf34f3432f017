"""Compare what one node reports with the reference. Pure, and trusts nothing in a status."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cluster.reference import Expected
from meshnode.cost import UNIT
from meshnode.protocol.metrics.table import LATER

TOLERANCE = 1e-9
"""Relative, and absolute for values below 1."""

MISSING = "(missing)"
PRESENT = "(present)"
SILENT = "(no answer)"
_SHOWN_CHARACTERS = 200
_LATER = {metric.name for metric in LATER} - {"gateway_load"}  # that one has a stricter rule


@dataclass(frozen=True)
class Mismatch:
    """One wrong value.

    `field` is a key of the status, a path into it such as `routes[c].distance`, `status` when
    the node gave none, or `process` when it died. `kernel[...]` is a route or a switch of its
    kernel, and `packets` says what became of real ones.
    """

    node: str
    field: str
    expected: Any
    reported: Any

    def as_json(self) -> dict[str, Any]:
        return {
            "node": self.node,
            "field": self.field,
            "expected": json_safe(self.expected),
            "reported": json_safe(self.reported),
        }

    def __str__(self) -> str:
        if self.field == "process":
            problem = f"died: {self.reported}"
        elif self.field == "packets":
            problem = str(self.reported)
        elif self.field == "kernel":
            problem = "its kernel's routes and forwarding switches cannot be read"
        elif self.field == "status" and self.reported == SILENT:
            problem = "does not answer"
        elif self.expected == MISSING:
            problem = f"{self.field} should not be there"
        elif self.expected == PRESENT:
            problem = f"{self.field} is missing"
        else:
            problem = f"{self.field} is {_show(self.reported)}, expected {_show(self.expected)}"
        return printable(f"node {self.node}: {problem}")


def is_first_release(status: Mapping[str, Any]) -> bool:
    """Whether a node's own status shows it to be of the release that has no `gateway_load`."""
    return "gateway_load" not in status


def check(
    node: str, status: dict[str, Any], expected: Expected, released: Collection[str] | None = None
) -> list[Mismatch]:
    """Return all that is wrong in a node's status.

    `released` are the nodes of the first release. Without it, this status is taken at its word.
    """
    return list(_mismatches(node, status, expected, released))


def is_exact(
    node: str, status: dict[str, Any], expected: Expected, released: Collection[str] | None = None
) -> bool:
    """Return whether `check` would find nothing, stopping at the first fault."""
    return next(_mismatches(node, status, expected, released), None) is None


def _mismatches(
    node: str, status: object, expected: Expected, released: Collection[str] | None
) -> Iterator[Mismatch]:
    if not isinstance(status, dict) or "error" in status:
        yield Mismatch(node, "status", "a status", status)
        return
    component = expected.component[node]
    if released is None:
        released = _said_to_be_released(node, status)
    # A released node passes no amounts on, so that no sum in its component is known.
    unknown = component.has_gateway and bool(released)
    unknown = unknown and any(n in released for n in component.nodes)

    def summary(other: str) -> dict[str, Any]:
        values = expected.nodes[other] | {"traffic": expected.traffic[other]}
        if node not in released and other not in released:
            values["gateway_load"] = None if unknown else expected.gateway_load.get(other)
        return values

    own: dict[str, Any] = {"id": node, "mode": expected.mode, "score": expected.score}
    own |= summary(node) | {"critical_nodes": component.critical_nodes}
    for key, value in own.items():
        if _wrong(key, value, reported := status.get(key, MISSING)):
            yield Mismatch(node, key, value, reported)

    neighbours: dict[str, dict[str, Any]] = {}
    load, uplink = expected.load_sent.get(node, {}), expected.gateway_load_sent.get(node, {})
    for n, cost in expected.neighbours[node].items():
        neighbours[n] = {"cost": cost / UNIT}
        if node not in released:
            neighbours[n] |= {
                "load": load.get(n),
                "gateway_load": None if unknown else uplink.get(n),
            }
    yield from _table(node, status, "neighbours", neighbours)
    routes = {
        destination: {"distance": route.distance / UNIT, "next_hops": route.next_hops}
        for destination, route in expected.routes(node).items()
    }
    yield from _table(node, status, "routes", routes)
    known = component.nodes if expected.mode == "full" else []
    yield from _table(node, status, "network", {n: summary(n) for n in known})


def _said_to_be_released(node: str, status: dict[str, Any]) -> set[str]:
    network = status.get("network")
    rows = (network if isinstance(network, dict) else {}) | {node: status}
    return {n for n, row in rows.items() if isinstance(row, dict) and is_first_release(row)}


def _table(
    node: str, status: dict[str, Any], name: str, rows: Mapping[str, Mapping[str, Any]]
) -> Iterator[Mismatch]:
    """Check that the table has exactly these rows. A row may have further columns."""
    table = status.get(name, MISSING)
    if not isinstance(table, dict):
        yield Mismatch(node, name, "a table", table)
        return
    for key, row in rows.items():
        if key not in table:
            yield Mismatch(node, f"{name}[{key}]", PRESENT, MISSING)
        elif not isinstance(reported_row := table[key], dict):
            yield Mismatch(node, f"{name}[{key}]", row, reported_row)
        else:
            for column, value in row.items():
                if _wrong(column, value, reported := reported_row.get(column, MISSING)):
                    yield Mismatch(node, f"{name}[{key}].{column}", value, reported)
    for key in table:
        if key not in rows:
            yield Mismatch(node, f"{name}[{key}]", MISSING, table[key])


def _wrong(field: str, expected: object, reported: Any) -> bool:
    """A node of an earlier release lacks the later metrics, for itself and for all others."""
    return not _same(expected, reported) and not (reported is MISSING and field in _LATER)


def _same(expected: object, reported: Any) -> bool:
    if type(reported) is type(expected) and reported == expected:
        return True
    if not isinstance(expected, float) or (number := as_number(reported)) is None:
        return False
    return math.isclose(expected, number, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def as_number(value: Any) -> float | None:
    """Return a reported value as a float if it is a finite number. A boolean is not one."""
    try:
        return float(value) if type(value) in (int, float) and math.isfinite(value) else None
    except OverflowError:
        return None


def json_safe(value: Any) -> Any:
    """Return the value with NaN and infinities as text, since JSON has no such numbers."""
    if isinstance(value, dict):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else repr(value)


def printable(text: str) -> str:
    """Return the text on one line, with whatever could steer a terminal spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _show(value: object) -> str:
    if value == MISSING:
        return "missing"
    text = "null" if value is None else repr(value)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
