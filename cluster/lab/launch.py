"""`cluster.launch`: a network that lives as long as an `async with` block."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from cluster.backends import BACKENDS, Backend
from cluster.backends.routing import check_routing
from cluster.backends.sim import SimBackend
from cluster.errors import ClusterError, InputError
from cluster.lab.mesh import Mesh, check_seconds
from cluster.lab.run import default_timeout, removed_afterwards
from cluster.model.faults import check_loss
from cluster.model.gateways import add_gateways
from cluster.model.record import Record
from cluster.model.settings import Settings
from cluster.sim import Medium
from cluster.topology import Topology, load_topology
from cluster.topology.convert import from_networkx
from cluster.topology.radio import on_the_air, without_faint_links
from meshnode.config import PARSERS

if TYPE_CHECKING:
    import networkx as nx

Source: TypeAlias = "str | os.PathLike[str] | Topology | nx.Graph[Any]"


@asynccontextmanager
async def launch(
    topology: Source,
    backend: str = "process",
    *,
    timeout: float | None = None,
    seed: int = 0,
    cost: str | None = None,
    format: str | None = None,
    hello: float = Settings.hello,
    mode: str = Settings.mode,
    score: str = Settings.score,
    loss: float = Settings.loss,
    auth: bool = False,
    logs: str | os.PathLike[str] | None = None,
    log_level: str = Settings.log_level,
    node_flags: Sequence[str] = (),
    image: str | None = None,
    medium: Medium | None = None,
    radio: bool = False,
    gateways: Iterable[str] = (),
    routing: str = Settings.routing,
) -> AsyncIterator[Mesh]:
    """Start a node for each of the topology's, and remove them all however the block ends.

    The block begins when all nodes listen; `Mesh.verify` waits until their values are exact.
    `timeout` limits the start and is the default of each later wait. The other keywords are the
    options of `meshcluster run`. Raises InputError for a wrong argument, and ClusterError if the
    network cannot start.
    """
    if isinstance(node_flags, str):
        raise InputError(f"node_flags is a list of words, such as {node_flags.split()!r}")
    settings = Settings(
        hello=_parsed("hello", hello),
        mode=_parsed("mode", mode),
        score=_parsed("score", score),
        log_level=_parsed("log_level", log_level),
        logs=None if logs is None else Path(logs).absolute(),
        loss=check_loss(loss),
        extra=tuple(node_flags),
        auth=auth,
        image=image,
        radio=radio,
        routing=routing,
    )
    check_routing(routing, backend, settings.mode)
    graph = _topology(topology, seed, cost, format)
    add_gateways(graph, gateways, settings.mode)
    if radio:
        graph = without_faint_links(on_the_air(graph))
    network = _network(backend, graph, settings, medium, seed)
    if timeout is not None:
        check_seconds("timeout", timeout)
    elif isinstance(network, SimBackend):
        timeout = network.default_timeout()
    else:
        timeout = default_timeout(network.topology, settings.hello, radio)
    mesh = Mesh(network, timeout)
    async with removed_afterwards(network):
        try:
            await _start(network, timeout)
            yield mesh
        finally:
            mesh.stopped = True


def _parsed(name: str, value: object) -> Any:
    try:
        return PARSERS[name](value)
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None


def _topology(source: Source, seed: int, cost: str | None, format: str | None) -> Topology:
    if isinstance(source, str | os.PathLike):
        return load_topology(os.fspath(source), seed=seed, cost=cost, format=format)
    if format is not None:
        raise InputError("format is for a topology file")
    if isinstance(source, Topology):
        if cost is not None:
            raise InputError("cost is for a file or a networkx graph; a Topology has its costs")
        if not source.costs:
            raise InputError("the topology holds no nodes")
        return source.copy()
    if not hasattr(source, "is_directed"):
        raise InputError(
            "a topology is a file, a generator such as 'ring:5', a Topology or a networkx graph, "
            f"not a {type(source).__name__}"
        )
    return from_networkx(source, cost)


def _network(
    name: str, topology: Topology, settings: Settings, medium: Medium | None, seed: int
) -> Backend | SimBackend:
    if name not in (known := (*BACKENDS, "sim")):
        raise InputError(f"there is no backend {name!r}; choose from: {', '.join(known)}")
    if settings.image is not None and name != "docker":
        raise InputError("image needs the docker backend")
    if name == "sim":
        if medium and medium.loss:
            raise InputError("give the loss to launch, not to its medium")
        return SimBackend(topology, settings, medium, seed)
    if medium is not None:
        raise InputError("medium needs the sim backend")
    return BACKENDS[name](topology, settings, Record(topology, settings, backend=name))


async def _start(network: Backend | SimBackend, timeout: float) -> None:
    if isinstance(network, SimBackend):
        network.keep_logs()
        await network.boot()
        return
    try:
        async with asyncio.timeout(timeout):
            await network.start(lambda up: None)
    except TimeoutError:
        raise ClusterError(
            f"the nodes did not start in {timeout:g} s. A greater timeout allows longer."
        ) from None
    for node in network.topology.nodes:
        if reason := network.died(node):
            raise ClusterError(f"node {node!r} did not start: {reason}")
    network.record.ready = True
