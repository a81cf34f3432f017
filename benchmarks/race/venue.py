"""What the races share around the heats: namespaces, a folder and the exit status."""

import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.race.contenders import FRR
from cluster.backends import host
from cluster.backends.wiring import Wiring
from cluster.errors import ClusterError
from cluster.signals import interruptible


def need_programs(contenders: Iterable[str]) -> None:
    for name in contenders:
        for program, package in (("babeld", "babeld"), ("bird", "bird2")):
            if name.startswith(program) and not shutil.which(program):
                raise ClusterError(f"{program} is missing: apt install {package}")
        if name.startswith("frr") and not (FRR / "ospf6d").exists():
            raise ClusterError("FRR is missing: apt install frr")


@contextmanager
def venue(wiring: Wiring, logs: Path | None) -> Iterator[Path]:
    """Build the namespaces, and yield a folder for the daemons. Both go afterwards."""
    wiring.check_host()
    host.need_open_files(8 * len(wiring.topology.costs) + 64)
    os.setpriority(os.PRIO_PROCESS, 0, -15)  # so that route changes are timed when they happen
    with host.socket_directory() as folder:
        try:
            wiring.build()
            yield Path(folder)
        finally:
            wiring.remove()
            if logs:
                logs.mkdir(parents=True, exist_ok=True)
                for log in Path(folder).glob("*.log"):
                    shutil.copy(log, logs)


def run(main: Callable[[], int]) -> None:
    try:
        with interruptible("the namespaces are removed"):
            sys.exit(main())
    except ClusterError as error:
        print(f"race: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
