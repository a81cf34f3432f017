"""Synthetic networks, written `NAME:SIZE[,PARAMETER=VALUE]...`. Every link costs 1."""

import math
import random
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations

from cluster.errors import InputError
from cluster.topology.model import Topology
from meshnode.cost import UNIT

MAX_NODES = 1_000_000
MAX_LINKS = 2_000_000
"""Both keep a slip of the finger from filling the memory."""

Links = Iterable[tuple[int, int]]
Plan = tuple[int, float, Links]
"""The number of nodes, the most links to expect, and the links, which are made only on demand."""


def _line(_: random.Random, n: int) -> Plan:
    return n, n, ((i - 1, i) for i in range(1, n))


def _ring(_: random.Random, n: int) -> Plan:
    if n < 3:
        raise ValueError("a ring needs at least 3 nodes")
    return n, n, ((i, (i + 1) % n) for i in range(n))


def _star(_: random.Random, n: int) -> Plan:
    return n, n, ((0, i) for i in range(1, n))


def _complete(_: random.Random, n: int) -> Plan:
    return n, math.comb(n, 2), ((i, j) for i in range(n) for j in range(i))


def _tree(_: random.Random, n: int, k: float) -> Plan:
    children = _whole("k", k)
    return n, n, (((i - 1) // children, i) for i in range(1, n))


def _grid(_: random.Random, rows: int, columns: int) -> Plan:
    def links() -> Iterator[tuple[int, int]]:
        for i in range(rows * columns):
            if i % columns:
                yield i - 1, i
            if i >= columns:
                yield i - columns, i

    return rows * columns, 2 * rows * columns, links()


def _diamonds(_: random.Random, n: int) -> Plan:
    diamond = ((0, 1), (0, 2), (1, 3), (2, 3))
    return 3 * n + 1, 4 * n, ((3 * i + a, 3 * i + b) for i in range(n) for a, b in diamond)


def _barabasi_albert(rng: random.Random, n: int, m: float) -> Plan:
    count = _whole("m", m)
    if n <= count:
        raise ValueError(f"it needs more than m={count} nodes")

    def links() -> Iterator[tuple[int, int]]:
        ends: list[int] = []  # each node once per link, so a uniform draw follows the degree
        targets = set(range(count))
        for node in range(count, n):
            while len(targets) < count:
                targets.add(ends[int(rng.random() * len(ends))])
            for target in sorted(targets):
                ends += (target, node)
                yield target, node
            targets.clear()

    return n, count * (n - count), links()


def _erdos_renyi(rng: random.Random, n: int, degree: float) -> Plan:
    p = min(1.0, degree / max(1, n - 1))

    def links() -> Iterator[tuple[int, int]]:
        if p == 1:
            yield from combinations(range(n), 2)
            return
        # Jump over the pairs without a link, so that time follows the links and not n².
        a, b = 1, -1
        while a < n:
            b += 1 + int(math.log1p(-rng.random()) / math.log1p(-p))
            while b >= a and a < n:
                a, b = a + 1, b - a
            if a < n:
                yield b, a

    return n, p * math.comb(n, 2), links()


def _community(rng: random.Random, n: int, ratio: float) -> Plan:
    """A meshed core with trees hanging from it.

    The graphs of Nguyen's thesis have 1.2 links per node (Table 4.3) and, from 100 to 1,000
    nodes, a largest block of 13 to 42 (Table A.2). A core of 1.2 √n follows that.
    """
    if n < 3:
        raise ValueError("it needs at least 3 nodes")
    if ratio < 1:
        raise ValueError("ratio must be at least 1")
    spare = round((ratio - 1) * n)
    fits = math.ceil(1.5 + math.sqrt(2.25 + 2 * spare))  # the least core that holds those links
    size = min(n, max(fits, round(1.2 * math.sqrt(n))))
    core_links = min(size + spare, math.comb(size, 2))

    def links() -> Iterator[tuple[int, int]]:
        meshed = {(i - 1, i) for i in range(1, size)} | {(0, size - 1)}  # a ring: one block
        while len(meshed) < core_links:
            a, b = sorted(int(rng.random() * size) for _ in range(2))
            if a != b:
                meshed.add((a, b))
        yield from sorted(meshed)
        ends = [end for link in sorted(meshed) for end in link]
        for node in range(size, n):  # newcomers prefer well-linked nodes
            parent = ends[int(rng.random() * len(ends))]
            ends += (parent, node)
            yield parent, node

    return n, core_links + n - size, links()


def _whole(name: str, value: float) -> int:
    if value != int(value):
        raise ValueError(f"{name} must be a whole number")
    return int(value)


@dataclass(frozen=True)
class _Generator:
    plan: Callable[..., Plan]
    size: str = "20"
    """An example, which also gives the number of dimensions."""
    defaults: dict[str, float] = field(default_factory=dict)


GENERATORS = {
    "ba": _Generator(_barabasi_albert, "100", {"m": 2}),
    "community": _Generator(_community, "100", {"ratio": 1.2}),
    "complete": _Generator(_complete),
    "diamonds": _Generator(_diamonds),
    "er": _Generator(_erdos_renyi, "100", {"degree": 4.5}),
    "grid": _Generator(_grid, "8x8"),
    "line": _Generator(_line),
    "ring": _Generator(_ring),
    "star": _Generator(_star),
    "tree": _Generator(_tree, defaults={"k": 2}),
}


def generate(spec: str, seed: int) -> Topology:
    """Build the network that `spec` describes. Its ids are 0, 1, 2 and so on."""
    try:
        nodes, most_links, links = _plan(spec, seed)
    except ValueError as error:
        raise InputError(f"{spec}: {error}") from None
    if nodes > MAX_NODES or most_links > MAX_LINKS:
        raise InputError(f"{spec}: above the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")
    ids = [str(i) for i in range(nodes)]
    topology = Topology(spec, {node: {} for node in ids})
    for a, b in links:
        topology.add_link(ids[a], ids[b], UNIT)
    return topology


def _plan(spec: str, seed: int) -> Plan:
    name, _, rest = spec.lower().replace(" ", "").partition(":")
    if name not in GENERATORS:
        raise ValueError(f"no such file or generator; the generators are {', '.join(GENERATORS)}")
    generator = GENERATORS[name]
    size, *settings = rest.split(",")
    sizes = re.split("[x×]", size)
    if len(sizes) != len(generator.size.split("x")) or not all(
        re.fullmatch(r"[1-9][0-9]{0,17}", part) for part in sizes
    ):
        raise ValueError(f"give the size in whole numbers above 0, as in {name}:{generator.size}")
    parameters = dict(generator.defaults)
    for setting in settings:
        key, _, value = setting.partition("=")
        if key == "seed":
            if not re.fullmatch(r"[0-9]{1,30}", value):
                raise ValueError("seed must be a whole number")
            seed = int(value)
        elif key not in parameters:
            known = ", ".join([*parameters, "seed"])
            raise ValueError(f"unknown parameter {key!r}; {name} takes {known}")
        elif re.fullmatch(r"[0-9]{0,9}\.?[0-9]{1,9}", value) and float(value) > 0:
            parameters[key] = float(value)
        else:
            raise ValueError(f"{key} must be a number above 0")
    return generator.plan(random.Random(seed), *map(int, sizes), **parameters)
