"""One daemon's turn on the channel: a warm-up, then each round. It records now and scores later."""

import signal
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from subprocess import CalledProcessError

from benchmarks.race.daemons import Daemons
from benchmarks.radio.channel import Channel, ChannelWatch
from benchmarks.radio.course import Round
from benchmarks.radio.score import Figures, Record, View, score
from cluster.backends.daemons import Command
from cluster.errors import ClusterError
from meshnode.errors import NodeError
from tests.release.trees import LAUNCH, RELEASE, ROOT, extract_release

RELEASED = f"meshnode-{RELEASE}"
CONTENDERS = ("meshnode", "babeld", RELEASED)

HANG_UP = 0.01
"""Seconds for the last node that was asked to close its connection."""


class Heat:
    def __init__(
        self, name: str, channel: Channel, folder: Path, say: Callable[[str], None]
    ) -> None:
        self.name, self.channel, self.say = name, channel, say
        self.nodes = channel.radios.nodes
        self.daemons = Daemons(name, channel, folder)
        self.tree = folder / RELEASE if name == RELEASED else ROOT

    def run(self, warm_up: float, rounds: Sequence[Round]) -> dict[str, Figures]:
        if self.name == RELEASED:
            try:
                extract_release(self.tree)
            except (OSError, CalledProcessError):
                raise ClusterError(f"git cannot find commit {RELEASE} in {ROOT}") from None
        self.channel.set_qualities(self.channel.radios.qualities)
        with ExitStack() as stack:
            stack.callback(self.daemons.stop)
            self.watch = stack.enter_context(closing(ChannelWatch(self.channel)))
            self.say(f"warming up for {warm_up:g} s")
            self.daemons.start({node: [self._command(node)] for node in self.nodes})
            self._wait(time.monotonic() + warm_up)
            records = [self._round(each) for each in rounds]
            self._check_notifications()
        return {r.round.name: score(self.nodes, r, self.watch.changes) for r in records}

    def _command(self, node: str) -> Command:
        stem, radio = self.daemons.stem(node), self.channel.radio
        address = self.channel.plan.ipv6(node)
        if self.name == "babeld":
            return [
                *("babeld", "-w", "-h", "1", "-c", "/dev/null", "-I", "", "-S", f"{stem}.state"),
                *("-C", "skip-kernel-setup true"),
                *("-C", f"redistribute local ip {address}/128 allow"),
                *("-C", "redistribute local deny", radio),
            ]
        return [
            *("env", f"PYTHONPATH={self.tree}", sys.executable, "-P", "-c", LAUNCH),
            *(str(self.tree), "meshnode", "start", "--install-routes"),
            *(f"--id={node}", f"--control={stem}.sock", f"--announce={address}"),
            f"--interface={radio}" + ("" if self.name == RELEASED else ",type=wireless"),
        ]

    def _wait(self, until: float) -> None:
        while (left := until - time.monotonic()) > 0:
            self.watch.listen(min(left, 2))
            self.daemons.check_alive()

    def _round(self, plan: Round) -> Record:
        self.say(f"{plan.name} round, {plan.seconds:g} s")
        self._look_cpu = self._look_seconds = 0.0
        sent, cpu, began = self.daemons.bytes_sent(), self.daemons.cpu(), time.monotonic()
        looks, moments = [], []
        with ThreadPoolExecutor(1) as looker:  # so that fades and route changes keep their times
            for at, qualities in plan.agenda():
                self._wait(began + at)
                if qualities is not None:
                    self.channel.set_qualities(qualities)
                    moments.append((time.monotonic() - began if moments else 0.0, qualities))
                elif self.name != "babeld":
                    looks.append(looker.submit(self._look))
            self._wait(began + plan.seconds)
        seconds, count = time.monotonic() - began, len(self.nodes)
        figures = Figures(
            bytes=(self.daemons.bytes_sent() - sent) / seconds / count,
            cpu=(self.daemons.cpu() - cpu - self._look_cpu)
            / (seconds - self._look_seconds)
            / count,
            resident=max(map(_peak_resident, self.daemons.pids())),
        )
        if self._look_seconds > plan.seconds / 2:
            self.say(f"the machine is too busy: the looks took {self._look_seconds:.1f} s")
        views = [look.result() for look in looks]
        return Record(replace(plan, moments=moments), began, views, figures)

    def _look(self) -> dict[str, View]:
        """Ask one node at a time. Answering is no part of routing, so the CPU's clock stops."""
        began, cpu = time.monotonic(), self.daemons.cpu()
        try:
            look = {node: View.of(self.daemons.status(node)) for node in self.nodes}
        except NodeError as error:
            raise ClusterError(f"{error} (is the warm-up long enough?)") from None
        time.sleep(HANG_UP)
        self._look_seconds += time.monotonic() - began
        self._look_cpu += self.daemons.cpu() - cpu
        return look

    def _check_notifications(self) -> None:
        for node in self.nodes:
            self.daemons.signal(node, signal.SIGSTOP)
        self.watch.listen(0.3)
        self.watch.catch_up()
        if not self.watch.agrees_with_kernels():
            raise ClusterError("route notifications were missed")


def _peak_resident(pid: int) -> float:
    kibibytes = Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    return int(kibibytes) * 1024 / 1e6
