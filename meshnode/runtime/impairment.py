"""For experiments: dropping some of what the node sends."""

from random import Random

from meshnode.protocol import Address

RADIO_TRIES = 4
"""A radio sends a unicast frame up to this often, and a multicast frame once."""


class Impairment:
    """Losses and qualities are kept by configured peer or interface, and apply together."""

    def __init__(self, loss: float, rng: Random) -> None:
        self._default_loss = loss
        self._rng = rng
        self.losses: dict[str | None, float] = {}
        self.qualities: dict[str | None, float] = {}

    def drops(self, name: str | None, to: Address) -> bool:
        multicast = to.host.startswith("ff")
        missed = (1 - self.qualities.get(name, 1)) ** (1 if multicast else RADIO_TRIES)
        return self._rng.random() >= (1 - missed) * (1 - self.losses.get(name, self._default_loss))
