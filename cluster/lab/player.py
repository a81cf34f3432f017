"""Plays a scenario on any network, by that network's clock."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from cluster.backends.network import Network
from cluster.lab.packets.outage import OutageWatch
from cluster.lab.packets.sockets import in_thread, routed
from cluster.lab.packets.steps import run_step
from cluster.lab.packets.words import describe_outage
from cluster.lab.scenario import Action, Capture, Step, Verify, Wait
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
        actions = [action for step in self._steps for action in step.actions]
        for action in actions:
            if isinstance(action, Verify) and action.then:
                routed(self._network, action.then)
        with OutageWatch() as self._watch, ExitStack() as self._captures:
            return await self._play(timeout, progress, iter([*actions[1:], Verify()]))

    async def _play(
        self, timeout: float, progress: Callable[[Progress], None] | None, ahead: Iterator[Action]
    ) -> Verdict:
        network, verdict = self._network, None
        self._began = self._changed = network.now()
        for step in self._steps:
            self._say(f"line {step.line}: {step.text}")
            for action in step.actions:
                verdict, following = None, next(ahead)
                if isinstance(action, Verify):
                    verdict = await self._verify(step.line, timeout, progress, action.then)
                    if not verdict.converged:
                        return verdict
                elif isinstance(action, Capture):
                    self._captures.enter_context(network.capture(action.a, action.b, action.file))
                elif isinstance(action, Wait):
                    await network.sleep(action.seconds)
                else:
                    if isinstance(action, list) and isinstance(following, Verify):
                        self._watch.start(network, action)
                    self._changed = network.now()
                    await (
                        network.apply(action) if isinstance(action, list) else network.edit(action)
                    )
        if verdict is None:
            self._say("the end: verify")
            verdict = await self._verify(None, timeout, progress)
        return verdict

    async def _verify(
        self,
        line: int | None,
        timeout: float,
        progress: Callable[[Progress], None] | None,
        then: str | None = None,
    ) -> Verdict:
        network = self._network
        began = network.now()
        verdict = await network.verify(timeout, progress)
        if outage := self._watch.stop():
            for text in describe_outage(outage).split("\n"):
                self._say(f"  {text}")
        if then and verdict.converged:
            lines, verdict.mismatches = await in_thread(run_step, network, then, verdict.statuses)
            verdict.converged = not verdict.mismatches
            for text in lines:
                self._say(f"  {text}")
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
