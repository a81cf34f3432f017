"""Plays a scenario on any network, by that network's clock."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from cluster.backends.network import Network
from cluster.lab.scenario import Step, Verify, Wait
from cluster.verify.collector import Progress, Verdict


@dataclass(frozen=True)
class Checkpoint:
    line: int | None
    """None: the end of a scenario whose last step is not `verify`."""
    seconds: float | None
    """From the last change until the values were exact. None if they never were."""

    def as_json(self) -> dict[str, Any]:
        return {
            "line": self.line,
            "converged": self.seconds is not None,
            "since_change": self.seconds and round(self.seconds, 3),
        }


class Player:
    def __init__(
        self, network: Network, steps: Sequence[Step], tell: Callable[[str], None] = lambda _: None
    ) -> None:
        for action in (action for step in steps for action in step.actions):
            for change in action if isinstance(action, list) else ():
                network.check_change(change)
        self.checkpoints: list[Checkpoint] = []
        self._network = network
        self._steps = steps
        self._tell = tell
        self._began = self._changed = 0.0

    async def play(
        self, timeout: float, progress: Callable[[Progress], None] | None = None
    ) -> Verdict:
        """Take the steps until a `verify` fails, and return the last verdict."""
        network, verdict = self._network, None
        self._began = self._changed = network.now()
        for step in self._steps:
            self._say(f"line {step.line}: {step.text}")
            for action in step.actions:
                verdict = None
                if isinstance(action, Verify):
                    verdict = await self._verify(step.line, timeout, progress)
                    if not verdict.converged:
                        return verdict
                elif isinstance(action, Wait):
                    await network.sleep(action.seconds)
                else:
                    self._changed = network.now()
                    await (
                        network.apply(action) if isinstance(action, list) else network.edit(action)
                    )
        if verdict is None:
            self._say("the end: verify")
            verdict = await self._verify(None, timeout, progress)
        return verdict

    async def _verify(
        self, line: int | None, timeout: float, progress: Callable[[Progress], None] | None
    ) -> Verdict:
        network = self._network
        began = network.now()
        verdict = await network.verify(timeout, progress)
        if not verdict.converged:
            self.checkpoints.append(Checkpoint(line, None))
            self._say("  not verified; the scenario stops here")
            return verdict
        seconds = max(began + verdict.last_change - self._changed, 0.0)
        self.checkpoints.append(Checkpoint(line, seconds))
        self._say(f"  converged {seconds:.2f} {network.unit} after the last change")
        return verdict

    def _say(self, text: str) -> None:
        self._tell(f"{self._network.now() - self._began:7.2f} {self._network.unit}  {text}")
