"""A launched network as a program sees it: the lab commands, by the same names.

A method checks its arguments and leaves the work to the backend, so it means the same on all.
"""

import asyncio
import math
import os
import signal
from collections.abc import AsyncIterator, Hashable, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE, CompletedProcess
from typing import Any

from cluster.backends import Backend
from cluster.backends.sim import SimBackend
from cluster.errors import ClusterError, InputError
from cluster.lab.packets.counters import Agreement, check_flows, measure
from cluster.lab.packets.outage import Outage, OutageWatch
from cluster.lab.packets.reach import Reach, ping_all
from cluster.lab.packets.sockets import in_thread, routed
from cluster.lab.player import Checkpoint, Player
from cluster.lab.scenario import read_scenario
from cluster.model.edits import (
    AddLink,
    AddNode,
    Edit,
    RemoveLink,
    RemoveNode,
    SetGateway,
    millionths,
)
from cluster.model.faults import (
    Change,
    SetCost,
    SetDelay,
    SetLoss,
    SetRate,
    check_link,
    check_node,
    failure,
)
from cluster.model.units import parse_delay, parse_rate
from cluster.topology import Topology
from cluster.verify.wait import Verdict

SHOWN_MISMATCHES = 20


class NotExact(ClusterError, AssertionError):
    """The nodes did not become exact. The message has the first wrong values, `verdict` all."""

    def __init__(self, verdict: Verdict, unit: str = "s", place: str = "") -> None:
        super().__init__(verdict, unit, place)
        self.verdict = verdict
        self._head = f"{place}not exact after {verdict.seconds:.1f} {unit}"

    def __str__(self) -> str:
        wrong = self.verdict.mismatches
        lines = list(map(str, wrong[:SHOWN_MISMATCHES]))
        if len(wrong) > SHOWN_MISMATCHES:
            lines.append(f"and {len(wrong) - SHOWN_MISMATCHES:,} more")
        return "\n  ".join([self._head, *(lines or ["the values came right too late to be held"])])


class Mesh:
    """What `cluster.launch` gives. A node is named by its id, or by anything whose `str` is that.

    A change returns once it is made; `verify` then waits for the nodes to catch up. Times are on
    the network's clock, which in the simulator runs only in `verify`, `sleep` and `play`.
    """

    def __init__(self, network: Backend | SimBackend, timeout: float) -> None:
        self.timeout = timeout
        """Seconds that a wait may take, unless it is given its own."""
        self.stopped = False
        self._backend = network

    @property
    def nodes(self) -> list[str]:
        """The ids of all nodes, failed ones too."""
        return self._backend.topology.nodes

    @property
    def topology(self) -> Topology:
        """A copy of the network that the working nodes should now see, with configured costs."""
        return self._backend.current()

    def now(self) -> float:
        """Return the seconds since some fixed moment."""
        return self._backend.now()

    async def sleep(self, seconds: float) -> None:
        """Let the nodes run."""
        await (await self._network()).sleep(check_seconds("seconds", seconds))

    async def verify(self, timeout: float | None = None) -> Verdict:
        """Wait until every working node is exact, or raise NotExact with the wrong values."""
        __tracebackhide__ = True  # pytest then points at the caller's line
        network = await self._network()
        verdict = await network.verify(self._timeout(timeout))
        if not verdict:
            raise NotExact(verdict, network.unit)
        return verdict

    async def status(self, node: Hashable) -> dict[str, Any]:
        """Return the JSON of `meshnode status`, or raise ClusterError if the node gives none."""
        network, name = await self._network(), self._id(node)
        if fault := network.record.conditions.nodes.get(name):
            raise ClusterError(f"node {name!r} is {fault}, so it has no status")
        if (answer := await network.status(name)) is None:
            raise ClusterError(f"node {name!r} does not answer: {network.died(name) or 'silent'}")
        return answer

    async def fail(
        self,
        a: Hashable,
        b: Hashable | None = None,
        *,
        silent: bool = False,
        one_way: bool = False,
        daemon: bool = False,
    ) -> None:
        """Cut a node's power, or take a link's carrier down.

        `silent` freezes the node, or has the link drop all. `one_way` drops only from a to b.
        `daemon` fails only the node's daemon, so that its kernel forwards on.
        """
        other = None if b is None else self._id(b)
        await self._apply(failure(self._id(a), other, silent, one_way, daemon))

    async def restore(self, a: Hashable | None = None, b: Hashable | None = None) -> None:
        """Bring back a node, a link, or all that has failed. Costs and partial loss stay."""
        network = await self._network()
        ends = () if a is None and b is None else (a,) if b is None else (a, b)
        await self._apply(*network.repairs(*map(self._id, ends)))

    async def cost(self, a: Hashable, b: Hashable, cost: float, *, one_way: bool = False) -> None:
        """Change a link's cost, in the units of a topology file."""
        await self._apply(SetCost.of(self._id(a), self._id(b), cost, one_way))

    async def loss(self, a: Hashable, b: Hashable, loss: float, *, one_way: bool = False) -> None:
        """Have a link lose this share of its packets."""
        await self._apply(SetLoss(self._id(a), self._id(b), loss, one_way))

    async def link(self, a: Hashable, b: Hashable, cost: float = 1) -> None:
        """Add a link."""
        await self._edit(AddLink(self._id(a), self._id(b), millionths(cost)))

    async def unlink(self, a: Hashable, b: Hashable) -> None:
        """Remove a link for good."""
        await self._edit(RemoveLink(self._id(a), self._id(b)))

    async def add(self, node: Hashable, *neighbours: Hashable, cost: float = 1) -> None:
        """Start a new node, with a link to each of `neighbours`."""
        others = tuple(map(self._id, neighbours))
        await self._edit(AddNode(str(node).strip(), others, millionths(cost)))

    async def remove(self, node: Hashable) -> None:
        """Remove a node and its links for good."""
        await self._edit(RemoveNode(self._id(node)))

    async def gateway(self, node: Hashable, *, off: bool = False) -> None:
        """Have a node announce the default routes, or with `off` withdraw them."""
        await self._edit(SetGateway(self._id(node), not off))

    async def rate(
        self, a: Hashable, b: Hashable, rate: float | str, *, one_way: bool = False
    ) -> None:
        """Limit a link to so many bits a second, or to a rate such as "10mbit". 0 is no limit."""
        await self._apply(SetRate(self._id(a), self._id(b), parse_rate(rate), one_way))

    async def delay(
        self, a: Hashable, b: Hashable, delay: float | str, *, one_way: bool = False
    ) -> None:
        """Have a link delay its packets by so many seconds each way, or by such as "20ms"."""
        await self._apply(SetDelay(self._id(a), self._id(b), parse_delay(delay), one_way))

    @asynccontextmanager
    async def capture(
        self, a: Hashable, b: Hashable, file: str | os.PathLike[str]
    ) -> AsyncIterator[None]:
        """Write the packets on a link to a pcap file, during an `async with` block."""
        network, ends = await self._network(), (self._id(a), self._id(b))
        check_link(network.topology, *ends)
        with network.capture(*ends, Path(file)):
            yield

    async def play(
        self, scenario: str | os.PathLike[str], timeout: float | None = None
    ) -> list[Checkpoint]:
        """Play a scenario file and return its `verify` steps. One that fails raises NotExact."""
        __tracebackhide__ = True
        network, path = await self._network(), os.fspath(scenario)
        player = Player(network, read_scenario(path, network.record))
        verdict = await player.play(self._timeout(timeout))
        if not verdict:
            line = player.checkpoints[-1].line
            place = "at its end" if line is None else f"line {line}"
            raise NotExact(verdict, network.unit, f"{path}, {place}: ")
        return player.checkpoints

    async def logs(self, node: Hashable, lines: int | None = None) -> str:
        """Return a node's log, or its last `lines`."""
        network, name = await self._network(), self._id(node)
        if lines is not None and lines < 0:
            raise InputError(f"lines must be 0 or more, not {lines}")
        if isinstance(network, SimBackend):
            return network.log(name, lines)
        result = await _run(network.logs_command(name, lines, False), self.timeout)
        if result.returncode:
            raise ClusterError(f"no log of node {name!r}: {result.stderr or result.stdout}")
        return result.stdout

    async def exec(
        self, node: Hashable, *command: str, timeout: float | None = None
    ) -> CompletedProcess[str]:
        """Run a command where a node is, such as `exec("2", "meshnode", "status")`."""
        network = await self._live("exec")
        if not command:
            raise InputError("give a command to run, such as 'meshnode', 'status'")
        return await _run(network.batch_command(self._id(node), command), self._timeout(timeout))

    async def ping(self, a: Hashable, b: Hashable, *, ipv4: bool = False, count: int = 3) -> bool:
        """Return whether b answers any of a's pings, over the routes that the nodes installed."""
        network = await self._live("ping")
        command = network.ping_command(self._id(a), self._id(b), ipv4, count)
        result = await self.exec(a, *command, timeout=self.timeout + count)
        # Without a route, ping may give up before it sends. Any other fault is not an answer.
        if result.returncode and not (
            "packets transmitted" in result.stdout or "unreachable" in result.stderr
        ):
            raise ClusterError(f"cannot ping from node {a!r}: {result.stderr or result.stdout}")
        return result.returncode == 0

    async def ping_all(self, *, ipv4: bool = False, count: int = 3) -> Reach:
        """Test every pair of working nodes. The result is true only if all get through."""
        return await in_thread(ping_all, await self._network(), ipv4, count)

    async def traffic(self, flows: int | None = None) -> dict[str, Agreement]:
        """Verify, send real packets, and return the kernels' counts beside each kind of load."""
        network = routed(await self._network(), "traffic")
        check_flows(flows)
        found = await in_thread(measure, network, (await self.verify()).statuses, flows)
        return {each.metric: each for each in found}

    async def outage(
        self,
        a: Hashable,
        b: Hashable | None = None,
        *,
        silent: bool = False,
        one_way: bool = False,
        daemon: bool = False,
    ) -> Outage:
        """Do as `fail` and `verify` do, and return how long real traffic was interrupted."""
        network = routed(await self._network(), "outage to measure")
        change = failure(self._id(a), None if b is None else self._id(b), silent, one_way, daemon)
        with OutageWatch() as watch:
            await in_thread(watch.start, network, [change])
            if not watch.obstacle:
                await self._apply(change)
                await self.verify()
            if (outage := watch.stop()) is None:
                raise ClusterError(str(watch.obstacle))
        return outage

    async def _network(self) -> Backend | SimBackend:
        await asyncio.sleep(0)  # the simulator never gives way, so a cancellation gets in here
        if self.stopped:
            raise ClusterError("the network is gone; use it inside its `async with` block")
        return self._backend

    async def _live(self, command: str) -> Backend:
        if isinstance(network := await self._network(), SimBackend):
            raise InputError(f"the sim backend has no {command}: its nodes are not processes")
        return network

    async def _apply(self, *changes: Change) -> None:
        await (await self._network()).apply(changes)

    async def _edit(self, edit: Edit) -> None:
        await (await self._network()).edit(edit)

    def _id(self, node: Hashable) -> str:
        check_node(self._backend.topology, name := str(node).strip())
        return name

    def _timeout(self, given: float | None) -> float:
        return check_seconds("timeout", self.timeout if given is None else given)


def check_seconds(name: str, value: float) -> float:
    if not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise InputError(f"{name} must be a number of seconds, 0 or more, not {value!r}")
    return value


async def _run(command: Sequence[str], timeout: float) -> CompletedProcess[str]:
    """Return a command's status and output. If it is cut short, what it started ends with it."""
    try:
        process = await asyncio.create_subprocess_exec(
            *command, stdin=DEVNULL, stdout=PIPE, stderr=PIPE, start_new_session=True
        )
    except OSError as error:
        raise ClusterError(f"cannot run {command[0]}: {error.strerror}") from None
    try:
        async with asyncio.timeout(timeout):
            output = await process.communicate()
    except BaseException as error:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()
        if isinstance(error, TimeoutError):
            raise ClusterError(f"the command did not end in {timeout:g} s") from None
        raise
    out, err = (stream.decode(errors="replace") for stream in output)
    return CompletedProcess(list(command), await process.wait(), out, err)
