"""Delay on a kernel without netem: a `wirefilter` process between two taps beside the sender."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from cluster.backends import orphans
from cluster.backends.wiring import feed, need_root, tool
from cluster.errors import ClusterError


def check_host() -> None:
    lacks = "this kernel has no netem, so a delay needs"
    if not shutil.which("wirefilter"):
        raise ClusterError(f"{lacks} `wirefilter`; install vde-wirefilter")
    if not Path("/dev/net/tun").exists():
        raise ClusterError(f"{lacks} /dev/net/tun; run `modprobe tun`")
    try:
        need_root()
    except ClusterError:
        raise ClusterError(f"{lacks} root; run this with sudo") from None


def end_all(directory: Path) -> None:
    orphans.end(orphans.find_by_argument("wirefilter", f"{directory}/delay-"))


class DelayLine:
    """The delay of one interface. Its process is known by the file that it is started with."""

    def __init__(self, directory: Path, number: int, interface: str) -> None:
        self.taps = f"{interface}-out", f"{interface}-back"
        self._plug = directory / f"delay-{number}-{interface}.plug"

    def exists(self) -> bool:
        return self._plug.exists()

    def start(self, enter: Sequence[str], seconds: float) -> None:
        """`enter` goes before a command to run it in the interface's namespace."""
        delay, ip = f"LR{seconds * 1000:.3f}", [*enter, tool("ip")]
        present = subprocess.run([*ip, "link", "show", self.taps[0]], capture_output=True)
        running = orphans.find_by_argument("wirefilter", str(self._plug))
        if not present.returncode and any(delay in orphans.arguments(p) for p in running):
            return
        orphans.end(running)
        # wirefilter splits its two plugs at the first colon, so a file holds the first one's URL.
        self._plug.write_text(f"tap://{self.taps[0]}\n")
        plugs = f"{self._plug}:tap://{self.taps[1]}"
        lines = [f"tuntap add {tap} mode tap" for tap in self.taps if present.returncode]
        lines += [f"link set {tap} addrgenmode none arp off multicast off" for tap in self.taps]
        feed([*ip, "-batch", "-"], [*lines, *(f"link set {tap} up" for tap in self.taps)])
        with self._plug.with_suffix(".log").open("w+") as log:
            command = [*enter, "wirefilter", "--daemon", "-v", plugs, "-d", delay]
            quiet = subprocess.DEVNULL
            if subprocess.run(command, stdin=quiet, stdout=log, stderr=log).returncode:
                log.seek(0)
                raise ClusterError(f"wirefilter did not start: {' '.join(log.read().split())}")

    def remove(self, enter: Sequence[str] | None) -> None:
        """Without `enter` the namespace is gone, and the taps with it."""
        orphans.end(orphans.find_by_argument("wirefilter", str(self._plug)))
        for tap in self.taps if enter else ():
            subprocess.run([*(enter or ()), tool("ip"), "link", "del", tap], capture_output=True)
        self._plug.unlink()
