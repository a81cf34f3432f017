"""How long a failure interrupts real traffic."""

import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import dataclass
from random import Random

from cluster.backends import Backend
from cluster.backends.namespaces import inside
from cluster.backends.network import Network
from cluster.errors import ClusterError
from cluster.lab.packets import prober
from cluster.lab.packets.sockets import namespaces, open_socket
from cluster.model.faults import Change, FailLink, FailNode, SetLoss
from cluster.reference.paths import all_paths
from cluster.topology import Topology

INTERVAL = 0.01
MAX_PAIRS = 48
"""More would take the processor from the nodes, and so lengthen the outage."""

Pair = tuple[str, str]


@dataclass(frozen=True)
class Outage:
    gaps: dict[Pair, float | None]
    """For each pair that was watched, its longest loss in seconds. None if it has not ended."""
    affected: int
    """Ordered pairs that had a shortest path through what failed, and have another path."""
    cut_off: int
    """Ordered pairs of working nodes that have lost their last path."""

    @property
    def seconds(self) -> float | None:
        """The longest gap, or None if one has not ended."""
        ended = [gap for gap in self.gaps.values() if gap is not None]
        return max(ended, default=0.0) if len(ended) == len(self.gaps) else None


def affected_pairs(before: Topology, after: Topology) -> tuple[list[Pair], int]:
    """Return the pairs that may have to change their path, and how many have none left."""
    pairs, cut_off = [], 0
    reached = {paths.destination: set(paths.senders) for paths in all_paths(after)}
    for paths in all_paths(before):
        if (to := paths.destination) not in reached:
            continue
        hit: set[str] = set()
        for node in paths.senders:
            if any(n in hit or n not in after.costs.get(node, ()) for n in paths.next_hops[node]):
                hit.add(node)
        pairs += [(node, to) for node in sorted(hit & reached[to])]
        cut_off += sum(node in reached for node in hit - reached[to])
    return pairs, cut_off


def _is_failure(change: Change) -> bool:
    return isinstance(change, FailNode | FailLink) or (
        isinstance(change, SetLoss) and change.loss == 1
    )


class OutageWatch(ExitStack):
    """Call `start` before the changes are made, and `stop` once the network has settled.

    It measures only a failure, and only where real packets can be sent.
    """

    obstacle: str | None = None
    """Why nothing is measured, although the nodes forward packets."""
    _pairs: list[Pair] | None = None
    _prober: "subprocess.Popen[str] | None" = None

    def start(self, network: Network, changes: Sequence[Change]) -> None:
        wanted = network.settings.mode == "full" and any(map(_is_failure, changes))
        if wanted and isinstance(network, Backend) and network.forwards:
            self._start(network, changes)

    def _start(self, backend: Backend, changes: Sequence[Change]) -> None:
        conditions = deepcopy(backend.record.conditions)
        for change in changes:
            conditions.apply(change, backend.topology)
        pairs, self._cut_off = affected_pairs(
            backend.current(), conditions.current(backend.topology)
        )
        self._affected = len(pairs)
        pairs = Random(0).sample(pairs, min(len(pairs), MAX_PAIRS))
        try:
            if pairs:
                self._launch(backend, pairs)
        except ClusterError as error:
            self.obstacle = f"the outage is not measured: {error}"
        else:
            self._pairs = pairs

    def _launch(self, backend: Backend, pairs: list[Pair]) -> None:
        ends = {}
        nodes = sorted({node for pair in pairs for node in pair})
        for node, path in namespaces(backend, nodes).items():
            with inside(path):
                ends[node] = self.enter_context(open_socket(backend.plan.ipv6(node))).fileno()
        job = json.dumps([INTERVAL, [(ends[a], ends[b]) for a, b in pairs]])
        self._prober = self.enter_context(
            subprocess.Popen(
                [sys.executable, "-I", "-S", prober.__file__, job],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                pass_fds=list(ends.values()),
                process_group=0,
            )
        )
        assert self._prober.stdout
        self._prober.stdout.readline()

    def stop(self) -> Outage | None:
        pairs, process, gaps = self._pairs, self._prober, []
        self._pairs = self._prober = None
        if pairs is None:
            return None
        if process:
            with suppress(ValueError):
                gaps = json.loads(process.communicate()[0])
        self.close()
        if len(gaps) != len(pairs):
            raise ClusterError("the process that sent the packets ended early")
        return Outage(dict(zip(pairs, gaps, strict=True)), self._affected, self._cut_off)
