"""All that a node is told about itself, and the timers derived from it."""

from typing import Literal, NamedTuple

NEVER = float("inf")

Mode = Literal["full", "local"]
LinkType = Literal["wired", "wireless", "tunnel"]
LINK_TYPES: tuple[LinkType, ...] = ("wired", "wireless", "tunnel")


class Timing(NamedTuple):
    """Timers, in seconds. Failure detection scales with `hello`; pacing does not."""

    hello: float = 1.0
    route_delay: float = 0.002
    """The least gap between two sendings of route changes."""
    route_gap: float = 0.05
    """While changes keep coming, the gap between sendings doubles up to this."""
    centrality_delay: float = 0.05
    """Everything else waits longer, so that routes go first and fewer drafts are sent."""
    repair_time: float = 0.4
    """After a route is found or lost, everything else waits this long, so routes have the CPU."""
    ack_delay: float = 0.1
    """An acknowledgement waits this long for a datagram to ride on."""
    settle: float = 0.25
    """A node publishes its summary when its inputs have been still for this long."""
    settle_limit: float = 5.0
    """Nothing is held back longer than this in the hope that it will settle."""

    @property
    def grace(self) -> float:
        """How late a hello may be before the neighbour is probed."""
        return max(0.07 * self.hello, 0.05)

    @property
    def probe_gap(self) -> float:
        return 0.015 * max(self.hello, 1.0)

    @property
    def patient_gap(self) -> float:
        """Between the probes of a radio or tunnel. Five of them outlast a fade of half a second."""
        return 0.1 * max(self.hello, 1.0)

    @property
    def hold(self) -> float:
        """How long a radio or tunnel may be silent and keep its session."""
        return max(10 * self.hello, 3.0)

    @property
    def rediscover(self) -> float:
        """How often to look for more neighbours on an interface that has some."""
        return 20 * self.hello

    @property
    def dispute(self) -> float:
        """Two boot ids for one node id are a restart until they have lasted this long."""
        return max(10 * self.hello, 2.0)

    @property
    def linger(self) -> float:
        """How long the kernel keeps a lost route, in case it comes back by the same next hop."""
        return max(3 * self.hello, 1.0)

    @property
    def forget(self) -> float:
        """How long a lost destination is remembered: far longer than any stale route lives."""
        return max(60 * self.hello, 10.0)


class Settings(NamedTuple):
    id: str
    mode: Mode = "full"
    score: str = "volume"
    traffic: float = 1.0
    """What this node sends to each other node, in the definition of load."""
    prefixes: tuple[bytes, ...] = ()
    """Each an address followed by one byte of prefix length."""
    timing: Timing = Timing()
    timers: str = "repair"
    """How the hello interval is tuned around `timing.hello`: see timers.py."""
    follow: bool = False
    """Whether to compute `routed_load` along routes that the driver supplies."""
    debug: bool = False
    """Whether to log each change of a route, and each probe, resend and handshake."""
    install: bool = False
    """Whether the driver forwards packets by forwarding.py's table. The neighbours are told."""
