"""Solved blocks, kept so that a change costs only the blocks that it affects."""

import hashlib
import json
import os
import zlib
from contextlib import suppress
from pathlib import Path

from cluster.reference.inside import Problem, Solution, solve

FORMAT = 1
"""Of the file. It must also rise when a solution changes its meaning."""


class BlockCache:
    """The blocks of the last computation, each under a digest of all that it depends on."""

    def __init__(self) -> None:
        self.computed = 0
        """How many blocks the last computation solved. Bridges need no solving."""
        self.reused = 0
        self._current: dict[str, Solution] = {}
        self._previous: dict[str, Solution] = {}

    def begin(self) -> None:
        """Start a computation. Blocks that it does not use are forgotten."""
        self._previous, self._current = self._current, {}
        self.computed = self.reused = 0

    def solve(self, problem: Problem, keep_distances: bool, links: bool = False) -> Solution:
        content = list(map(sorted, problem.into)), problem.weights, problem.sends
        key = hashlib.sha256(repr(content).encode()).hexdigest()
        solution = self._current.get(key) or self._previous.get(key)
        if (
            solution is None
            or (keep_distances and not solution.distances)
            or (links and not solution.sent)
        ):
            solution = solve(problem, keep_distances)
            self.computed += 1
        else:
            self.reused += 1
        self._current[key] = solution
        return solution

    @classmethod
    def read(cls, path: Path) -> "BlockCache":
        """Return what `write` saved; nothing if it is missing, damaged or of another format."""
        cache = cls()
        with suppress(OSError, zlib.error, ValueError, LookupError, TypeError, AttributeError):
            # zlib's checksum keeps a damaged number from becoming an expected value.
            document = json.loads(zlib.decompress(path.read_bytes()))
            if document["format"] == FORMAT:
                cache._current = {key: Solution(**s) for key, s in document["blocks"].items()}
        return cache

    def write(self, path: Path) -> None:
        """Save the blocks if that is possible. Without them the next computation is only slower."""
        blocks = {key: vars(solution) for key, solution in self._current.items()}
        packed = zlib.compress(json.dumps({"format": FORMAT, "blocks": blocks}).encode(), 1)
        # Written in place: a torn file fails its checksum, and no draft is left behind.
        with suppress(OSError):
            flags = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_NOFOLLOW
            with open(os.open(path, flags, 0o666), "wb") as file:
                file.write(packed)
