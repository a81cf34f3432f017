"""`traffic`: send what `load` and `gateway_load` assume, and read what the kernels counted.

A kernel splits flows over equal next hops by a hash. By default that leaves out the ports, so a
pair is one flow. It is also the same at each hop, so flows that went left once go left again. For
the measurement each kernel therefore hashes the ports too, with a seed of its own.
"""

import math
import socket
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from ipaddress import IPv6Address
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from cluster.backends import Backend
from cluster.backends.namespaces import SETTINGS, inside
from cluster.errors import ClusterError, InputError
from cluster.lab.packets.sockets import Address, Exchange, namespaces, open_socket
from meshnode.runtime.kernel.interfaces import IFA_LOCAL, IFADDR
from meshnode.runtime.kernel.netlink import CREATE, REPLACE, Netlink, attribute

TOLERANCE = 0.05
PACKETS = 200_000
"""About so many are sent for a metric, unless the number of flows is given."""
MIN_FLOWS = 4
MAX_FLOWS = 10_000
PORT = 20_000
"""Flows go to this port from those after it, so that a measurement can be repeated."""

OUTSIDE = IPv6Address("fd74:36:0:1::1")
"""Stands for the Internet: only a default route leads there, and each gateway has it meanwhile."""
RTM_NEWADDR, RTM_DELADDR, LOOPBACK_INDEX = 20, 21, 1

SEED = "ipv4/fib_multipath_hash_seed"
"""For IPv6 too. Linux has it since 6.11."""
HASHING = {"ipv6/fib_multipath_hash_fields": 0x37, "ipv6/fib_multipath_hash_policy": 3}
"""Addresses, protocol and ports. Policy 1 would reuse the hash that a packet got at its source."""
OLD_HASHING = {"ipv6/fib_multipath_hash_policy": 1}

Statuses = Mapping[str, Mapping[str, Any]]


class Row(NamedTuple):
    ends: tuple[str, ...]
    """A router, or the two ends of a link."""
    reported: float
    counted: float
    """In the metric's units."""


@dataclass(frozen=True)
class Agreement:
    """One metric as the nodes report it, beside the packets that their kernels counted."""

    metric: str
    flows: int
    """For each pair, or from each node toward the gateways. A flow is one packet."""
    sent: int
    arrived: int
    routers: list[Row]
    links: list[Row]
    seeded: bool
    """Whether each kernel could be given a hash of its own."""

    @property
    def router_error(self) -> float:
        return relative_error(self.routers)

    @property
    def link_error(self) -> float:
        return relative_error(self.links)

    def __bool__(self) -> bool:
        return max(self.router_error, self.link_error) <= TOLERANCE


def relative_error(rows: Sequence[Row]) -> float:
    reported, counted = [row.reported for row in rows], [row.counted for row in rows]
    return math.dist(reported, counted) / (math.hypot(*reported) or 1.0)


def check_flows(flows: int | None) -> None:
    if flows is not None and not (isinstance(flows, int) and 1 <= flows <= MAX_FLOWS):
        raise InputError(f"flows must be a whole number from 1 to {MAX_FLOWS}, not {flows!r}")


def measure(backend: Backend, statuses: Statuses, flows: int | None = None) -> list[Agreement]:
    """Measure `load`, and `gateway_load` if there is a gateway. `statuses` are verified ones."""
    if backend.settings.follows:
        raise InputError(
            f"traffic measures load along meshnode's routes, and here {backend.settings.routing} "
            "routes; `verify` checks routed_load against its tables"
        )
    topology = backend.current()
    paths = namespaces(backend, topology.nodes)
    gateways = sorted(topology.gateways)
    with ExitStack() as held:
        random = Random(0)
        seeded = [held.enter_context(_own_hash(path, random)) for path in paths.values()]
        meter = _Meter(backend, paths, statuses, flows, all(seeded))
        with Exchange() as exchange:
            ports = {
                node: exchange.listen(node, path, backend.plan.ipv6(node), PORT).getsockname()
                for node, path in paths.items()
            }
            targets = {node: [ports[n] for n in statuses[node]["routes"]] for node in paths}
            found = [meter.run("load", exchange, targets, halved=True)]
        if gateways and all(s.get("gateway_load") is not None for s in statuses.values()):
            with Exchange() as exchange:
                port = PORT
                for gateway in gateways:
                    held.enter_context(_uplink(paths[gateway]))
                    port = exchange.listen(gateway, paths[gateway], OUTSIDE, port).getsockname()[1]
                targets = {
                    node: [(str(OUTSIDE), port)]
                    for node in paths
                    if node not in gateways and statuses[node]["routes"].keys() & gateways
                }
                found.append(meter.run("gateway_load", exchange, targets, halved=False))
    return found


@dataclass
class _Meter:
    backend: Backend
    paths: dict[str, Path]
    statuses: Statuses
    flows: int | None
    seeded: bool

    def run(
        self, metric: str, exchange: Exchange, targets: dict[str, list[Address]], halved: bool
    ) -> Agreement:
        share = PACKETS // max(sum(map(len, targets.values())), 1)
        flows = self.flows or min(max(share, MIN_FLOWS), MAX_FLOWS)
        counts = self._read()
        for node, addresses in targets.items():
            own = str(self.backend.plan.ipv6(node))
            with inside(self.paths[node]):
                for flow in range(flows):
                    with open_socket(own, PORT + 1 + flow) as source:
                        for address in addresses:
                            exchange.send(source, b"", address)
        exchange.finish()
        counts = self._read() - counts
        unit = flows * (2 if halved else 1)

        def sent(a: str, b: str) -> Any:
            return self.statuses[a]["neighbours"][b].get(metric)

        routers = [Row((n,), self.statuses[n][metric], counts[n, None] / unit) for n in self.paths]
        links = [
            Row((a, b), sent(a, b) + sent(b, a), (counts[a, b] + counts[b, a]) / unit)
            for a, b in self.backend.current().links()
            if None not in (sent(a, b), sent(b, a))  # the first release reports no link's load
        ]
        routers, links = (sorted(rows, key=lambda r: -r.reported) for rows in (routers, links))
        return Agreement(
            metric, flows, exchange.sent, exchange.arrived, routers, links, self.seeded
        )

    def _read(self) -> Counter[tuple[str, str | None]]:
        """Return what each node has forwarded, and what it has sent to each neighbour."""
        counts: Counter[tuple[str, str | None]] = Counter()
        costs, tables = self.backend.current().costs, Path("/proc/thread-self/net")
        for node, path in self.paths.items():
            with inside(path):
                totals, devices = ((tables / name).read_text() for name in ("snmp6", "dev"))
            counts[node, None] = int(totals.partition("Ip6OutForwDatagrams")[2].split()[0])
            rows = (line.replace(":", " ").split() for line in devices.splitlines()[2:])
            sent = {row[0]: int(row[10]) for row in rows}
            for other in costs[node]:
                counts[node, other] = sent[self.backend.link_name(node, other)["interface"]]
        return counts


@contextmanager
def _own_hash(namespace: Path, random: Random) -> Iterator[bool]:
    former: dict[str, str] = {}
    try:
        with inside(namespace):
            wanted = HASHING if all((SETTINGS / name).exists() for name in HASHING) else OLD_HASHING
            if seeded := (SETTINGS / SEED).exists():
                wanted = wanted | {SEED: random.randrange(1, 2**31)}
            for name, value in wanted.items():
                former[name] = (SETTINGS / name).read_text()
                (SETTINGS / name).write_text(str(value))
        yield seeded
    finally:
        with inside(namespace):
            for name, text in former.items():
                (SETTINGS / name).write_text(text)


@contextmanager
def _uplink(namespace: Path) -> Iterator[None]:
    address = IFADDR.pack(socket.AF_INET6, 128, 0, 0, LOOPBACK_INDEX)
    address += attribute(IFA_LOCAL, OUTSIDE.packed)
    with inside(namespace):
        netlink = Netlink()
    with closing(netlink):
        for error in netlink.execute([(RTM_NEWADDR, CREATE | REPLACE, address)]).values():
            raise ClusterError(f"cannot give a gateway the address {OUTSIDE}: {error.strerror}")
        try:
            yield
        finally:
            netlink.execute([(RTM_DELADDR, 0, address)])
