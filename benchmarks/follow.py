"""Check `routed_load` beside a real routing daemon, before and after a failure. Needs root.

    python -m benchmarks.follow TOPOLOGY babeld|bird-babel|bird-ospf

The expected values come from `ip route` in each namespace, and share no code with the node.
"""

import argparse
import sys

import cluster
from benchmarks.race.failures import victims
from cluster.backends.daemons import DAEMONS
from cluster.errors import ClusterError
from cluster.signals import run_interruptibly


async def follow(topology: str, daemon: str, timeout: float) -> None:
    async with cluster.launch(topology, "netns", routing=daemon, timeout=timeout) as net:

        async def check(when: str) -> None:
            verdict = await net.verify()
            statuses = verdict.statuses.values()
            differ = sum(abs(s["routed_load"] - s["load"]) > 1e-6 for s in statuses)
            print(
                f"{verdict.seconds:.0f} s after {when}: routed_load equals the kernel "
                f"tables' on all {len(statuses)} nodes, and differs from load on {differ}",
                flush=True,
            )

        await check("the start")
        for victim in victims(net.topology, 1):
            await net.fail(victim)
            await check(f"node {victim} failed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.follow", description=__doc__)
    parser.add_argument("topology")
    parser.add_argument("daemon", choices=DAEMONS)
    parser.add_argument("--timeout", type=float, default=300)
    options = parser.parse_args()
    run_interruptibly(follow(options.topology, options.daemon, options.timeout))


if __name__ == "__main__":
    try:
        main()
    except ClusterError as error:
        print(f"follow: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
