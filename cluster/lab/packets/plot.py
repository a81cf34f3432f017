"""Reported against counted values as an SVG picture: a true ranking lies on the diagonal."""

import math
from collections.abc import Iterator, Sequence
from html import escape

from cluster.lab.packets.counters import Agreement, Row, relative_error
from cluster.report.terminal import disarmed

SIDE, LEFT, TOP = 270, 70, 36
WIDTH, HEIGHT = 370, 360
"""Of one panel with its margins."""


def plot(agreements: Sequence[Agreement]) -> str:
    width, height = 2 * WIDTH, len(agreements) * HEIGHT
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#222">',
        f'<rect width="{width}" height="{height}" fill="white"/>',
    ]
    for line, found in enumerate(agreements):
        for column, noun, rows in (0, "Routers", found.routers), (1, "Links", found.links):
            place = f"translate({column * WIDTH + LEFT} {line * HEIGHT + TOP})"
            parts += [f'<g transform="{place}">', *_panel(found.metric, noun, rows), "</g>"]
    return "\n".join([*parts, "</svg>\n"])


def _panel(metric: str, noun: str, rows: Sequence[Row]) -> Iterator[str]:
    most = max((max(row.reported, row.counted) for row in rows), default=0) or 1
    power = 10.0 ** math.floor(math.log10(most / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if most / (power * factor) <= 5)
    scale, middle = SIDE / (1.05 * most), 'text-anchor="middle"'
    title = f"{noun}: error {relative_error(rows):.2%}"
    yield f'<text x="{SIDE / 2}" y="-12" {middle} font-weight="bold">{title}</text>'
    for tick in range(int(1.05 * most / step) + 1):
        at, label = round(tick * step * scale, 1), f"{tick * step:,g}"
        yield f'<path d="M{at} 0V{SIDE}M0 {SIDE - at:.1f}H{SIDE}" stroke="#e4e4e4"/>'
        yield f'<text x="{at}" y="{SIDE + 16}" {middle}>{label}</text>'
        yield f'<text x="-6" y="{SIDE - at + 4:.1f}" text-anchor="end">{label}</text>'
    yield f'<path d="M0 0V{SIDE}H{SIDE}M0 {SIDE}L{SIDE} 0" stroke="#888" fill="none"/>'
    yield f'<text x="{SIDE / 2}" y="{SIDE + 36}" {middle}>{metric} that the nodes report</text>'
    turned = f'transform="translate(-50 {SIDE / 2}) rotate(-90)"'
    yield f"<text {turned} {middle}>counted by the kernels</text>"
    for row in rows:
        yield (
            f'<circle cx="{row.reported * scale:.1f}" cy="{SIDE - row.counted * scale:.1f}" r="3" '
            f'fill="#1f66b0" fill-opacity="0.6"><title>{escape(disarmed(" - ".join(row.ends)))}'
            "</title></circle>"
        )
