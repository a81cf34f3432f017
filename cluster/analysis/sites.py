"""Where a new link can be built: between nodes that the map places near each other."""

from collections.abc import Iterable, Mapping

import numpy as np

EARTH_KM = 6371.0088
"""The mean radius."""


class Sites:
    def __init__(
        self, positions: Mapping[str, tuple[float, float]], nodes: Iterable[str], reach: float
    ) -> None:
        self.reach = reach
        """In kilometres."""
        self._nodes = sorted(node for node in nodes if node in positions)
        self._index = {node: number for number, node in enumerate(self._nodes)}
        self._north, self._east = np.radians([positions[n] for n in self._nodes]).reshape(-1, 2).T

    def near(self, node: str) -> list[tuple[float, str]]:
        """Return the others in reach with their kilometres (haversine), the nearest first."""
        if (here := self._index.get(node)) is None:
            return []
        north, east = self._north, self._east
        across = np.cos(north[here]) * np.cos(north) * np.sin((east - east[here]) / 2) ** 2
        chord = np.sqrt(np.sin((north - north[here]) / 2) ** 2 + across)
        km = 2 * EARTH_KM * np.arcsin(chord.clip(max=1))
        found = np.flatnonzero(km <= self.reach).tolist()
        return sorted((round(float(km[n]), 6), self._nodes[n]) for n in found if n != here)
