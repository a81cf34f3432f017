"""Looking for neighbours: whom to call and when, and which interfaces to ask on."""

from collections.abc import Callable, Collection
from random import Random

from meshnode.protocol.journal import Journal
from meshnode.protocol.limits import MAX_CALLERS
from meshnode.protocol.session import wire
from meshnode.protocol.session.beacons import Channel
from meshnode.protocol.session.handshake import Endpoint
from meshnode.protocol.session.link import Address
from meshnode.protocol.settings import NEVER, LinkType, Timing

EAGER_CALLS, LAST_CALL, SLOW_CALLS = 16, 256, 4
"""A neighbour that fell silent on an interface may only be out of range. It is called once per
hello at first, and then once per four hellos for a quarter of an hour."""


class Interface:
    def __init__(self, group: Address, cost: int, discover_at: float) -> None:
        self.group = group
        self.cost = cost
        self.discover_at = discover_at
        self.tries = 0
        self.kind: LinkType = "wired"
        self.channel: Channel | None = None


class Search:
    def __init__(self, timing: Timing, journal: Journal, rng: Random) -> None:
        self._timing = timing
        self._journal = journal
        self._rng = rng
        self.endpoints: dict[Address, Endpoint] = {}
        self.interfaces: dict[str, Interface] = {}
        self.callers: dict[Address, None] = {}
        """Endpoints that were found on interfaces and have no link, oldest first."""
        self.due = NEVER

    def call(self, endpoint: Endpoint, by: float) -> None:
        endpoint.call_at = min(endpoint.call_at, by)
        self.due = min(self.due, by)

    def forget(self, address: Address) -> None:
        self.endpoints.pop(address, None)
        self.callers.pop(address, None)

    def admit(self, source: Address, now: float) -> Endpoint | None:
        """A stranger has spoken."""
        interface = self.interfaces.get(source.interface)
        if interface is None:
            self._journal.refuse("strangers", f"ignoring {source}, which is not a peer", now)
            return None
        if len(self.callers) >= MAX_CALLERS:
            oldest = next(iter(self.callers))
            text = f"forgetting {oldest}: {MAX_CALLERS} open handshakes is the limit"
            self._journal.refuse("refused_callers", text, now)
            self.forget(oldest)
        self.callers[source] = None
        endpoint = self.endpoints[source] = Endpoint(interface.cost, self._rng, interface.kind)
        self.call(endpoint, now + self._timing.grace)
        return endpoint

    def heard_from(self, endpoint: Endpoint, kind: int, now: float) -> None:
        """It is looking for neighbours, or believes in a session that we do not have."""
        gap = self._timing.hello if kind == wire.BEACON else self._timing.probe_gap
        self.call(endpoint, now + gap if endpoint.calls else now)

    def lost(self, address: Address, now: float) -> None:
        """The session with this address has ended."""
        endpoint = self.endpoints[address]
        self.call(endpoint, now + self._timing.grace)
        if interface := self.interfaces.get(address.interface):
            interface.discover_at, interface.tries = endpoint.call_at, 0
            if not endpoint.configured:
                self.callers[address] = None

    def run(
        self,
        linked: Collection[Address],
        call: Callable[[Endpoint, Address], object],
        discover: Callable[[Address], object],
        now: float,
    ) -> None:
        """Call the addresses without a session, and look for new ones on each interface."""
        timing = self._timing
        self.due = NEVER
        for address, endpoint in list(self.endpoints.items()):
            if now >= endpoint.call_at:
                if not endpoint.configured and endpoint.calls >= endpoint.give_up:
                    self.forget(address)
                    continue
                call(endpoint, address)
                endpoint.calls += 1
                self._journal.debug(f"calling {address}, try {endpoint.calls}", now)
                eager = endpoint.configured or endpoint.calls < EAGER_CALLS
                longest = timing.hello * (1 if eager else SLOW_CALLS)
                endpoint.call_at = now + self._backoff(endpoint.calls, longest)
            self.due = min(self.due, endpoint.call_at)
        in_use = {address.interface for address in linked}
        for name, interface in self.interfaces.items():
            if now >= interface.discover_at:
                discover(interface.group)
                interface.tries += 1
                self._journal.debug(f"looking for neighbours on {name}", now)
                longest = timing.rediscover if name in in_use or interface.channel else timing.hello
                interface.discover_at = now + self._backoff(interface.tries, longest)
            self.due = min(self.due, interface.discover_at)

    def _backoff(self, tries: int, longest: float) -> float:
        return min(self._timing.grace * 3.0 ** min(tries, 20), longest)
