"""From what the user typed to a topology."""

import os
import re
from collections.abc import Iterable, Sequence

from cluster.errors import InputError
from cluster.topology.model import Topology
from cluster.topology.radio import without_link_types

_GENERATOR = re.compile(r"[A-Za-z]{2,}:[^/\\]*")


def load_topologies(
    sources: Sequence[str],
    *,
    seed: int = 0,
    cost: str | None = None,
    format: str | None = None,
    without_links: Iterable[str] = (),
) -> Topology:
    """Merge files into one topology, and leave out the link types in `without_links`.

    A single source may be anything that `load_topology` takes. Raises `InputError`.
    """
    if isinstance(sources, str) or not sources:
        raise InputError("give a list of one or more topologies")
    if len(sources) == 1:
        topology = load_topology(sources[0], seed=seed, cost=cost, format=format)
    else:
        from cluster.topology.readers import read_several
        from cluster.topology.source import open_source

        for name in sources:
            if _GENERATOR.match(name) and not os.path.exists(name):
                raise InputError(f"{name}: no such file, and only files can be merged")
        topology = read_several([open_source(name) for name in sources], cost, format)
    return without_link_types(topology, without_links) if without_links else topology


def load_topology(
    source: str, *, seed: int = 0, cost: str | None = None, format: str | None = None
) -> Topology:
    """Read a file (`-` is standard input) or run a generator such as `grid:8x8`.

    `topohub:NAME` is a network of the topohub package. `cost` names the link attribute that holds
    the costs, or is `hops` to ignore them. `format` overrides the detection of a file's format.
    Raises `InputError`.
    """
    # Imported here, so that code that needs only the graph type loads no parser.
    if source.lower().startswith("topohub:") and not os.path.exists(source):
        from cluster.topology.topohub import load_topohub

        return load_topohub(source, cost)
    if _GENERATOR.fullmatch(source) and not os.path.exists(source):
        from cluster.topology.generators import generate

        return generate(source, seed)

    from cluster.topology.readers import read
    from cluster.topology.source import open_source

    return read(open_source(source), cost, format)
