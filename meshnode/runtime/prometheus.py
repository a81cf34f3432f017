"""A node's status in the Prometheus text format. docs/monitoring.md lists the series.

Nothing is labelled by destination, so their number does not grow with the network.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from meshnode import __version__
from meshnode.protocol.metrics.dance import ROLES
from meshnode.protocol.metrics.table import NUMERIC

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_LINKS = 64
"""Links with series of their own. Whoever shares an interface can make up neighbours."""

OWN = {
    # The degree is exported as `neighbours`.
    **{m.name: f"{m.title}: {m.meaning}." for m in NUMERIC if m.name != "degree"},
    "settled": "1 if nothing is left to compute, send or have acknowledged.",
}
OF_LINKS = (
    ("link_cost", "cost", "Cost in force of sending over the link."),
    ("link_configured_cost", "configured_cost", "The link's cost as it was configured."),
    ("link_quality_in_ratio", "quality_in", "Share of the neighbour's hellos that arrive here."),
    ("link_quality_out_ratio", "quality_out", "Share of this node's hellos that arrive there."),
    ("link_doubted", "doubted", "1 while the link is used only if there is no other way."),
    ("link_on_probation", "on_probation", "1 while a new link is dear for want of measurements."),
    ("link_loss_ratio", "loss", "Share of the neighbour's datagrams that are lost."),
    ("link_round_trip_seconds", "round_trip", "Round-trip time of the link; 0.1 until measured."),
)
FOLLOWED = {
    "loops": "Destinations toward which the followed routes loop.",
    "no_route": "Destinations to which the kernel has no route.",
    "no_prefix": "Destinations that announce no prefix of their own.",
    "foreign_next_hops": "Next hops that run no meshnode.",
}
ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n"})

Sample = tuple[dict[str, str], float | None]


def exposition(status: dict[str, Any]) -> str:
    return "".join(f"{line}\n" for line in _lines(status))


def _lines(status: dict[str, Any]) -> Iterator[str]:
    about = {key: status[key] for key in ("id", "mode", "score", "timers")}
    yield from _family("info", "The node's settings.", [(about | {"version": __version__}, 1)])
    roles: list[Sample] = [({"role": role}, role == status["role"]) for role in ROLES]
    yield from _family("role", "1 for the node's DANCE role.", roles)
    for name, meaning in OWN.items():
        yield from _single(name, meaning, status.get(name))
    destinations = len(status["routes"]) if status["mode"] == "full" else None
    for name, meaning, value in (
        ("neighbours", "Neighbours with a working link.", len(status["neighbours"])),
        ("destinations", "Other nodes to which there is a route.", destinations),
        ("critical_nodes", "Critical nodes in this component.", len(status["critical_nodes"])),
        ("warnings", "Warnings in the node's status.", len(status["warnings"])),
        ("hello_interval_seconds", "Time between hellos, as tuned.", status["hello_interval"]),
    ):
        yield from _single(name, meaning, value)
    every_link = (
        ({"neighbour": key, "address": link["address"]}, link)
        for key, neighbour in status["neighbours"].items()
        for link in neighbour["links"]
    )
    links = list(islice(every_link, MAX_LINKS))
    kinds: list[Sample] = [
        (labels | {key: link[key] for key in ("type", "measured_by")}, 1)
        for labels, link in links
        if "type" in link  # the status of an earlier release has none
    ]
    yield from _family("link_info", "The link's type, and how its quality is measured.", kinds)
    for name, field, meaning in OF_LINKS:
        yield from _family(name, meaning, [(labels, link.get(field)) for labels, link in links])
    if following := status.get("following"):
        for name, meaning in FOLLOWED.items():
            yield from _single(f"following_{name}", meaning, len(following[name]))
    for name, count in sorted(status["counters"].items()):
        if name == "largest_hello":
            yield from _single("largest_hello_bytes", "The largest hello sent.", count)
        else:
            yield from _single(f"{name}_total", f"The counter {name}, since the start.", count)


def _single(name: str, meaning: str, value: float | None) -> Iterator[str]:
    return _family(name, meaning, [({}, value)])


def _family(name: str, meaning: str, samples: Iterable[Sample]) -> Iterator[str]:
    """A value that does not apply, or is not known yet, has no series."""
    known = [(labels, value) for labels, value in samples if value is not None]
    if known:
        yield f"# HELP meshnode_{name} {meaning}"
        yield f"# TYPE meshnode_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in known:
        pairs = ",".join(f'{key}="{text.translate(ESCAPES)}"' for key, text in labels.items())
        yield f"meshnode_{name}{'{' + pairs + '}' if pairs else ''} {value + 0}"
