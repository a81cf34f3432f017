"""Sends numbered packets between pairs of sockets at a steady pace, until its input ends.

It is a process of its own, so that the collector's work does not disturb the pace, and it imports
nothing of the project, so that it starts at once. Its argument is JSON: the interval, and the
descriptors of each pair's sockets. It prints a line when every pair is under way, and at the end
each pair's longest gap in seconds, or null if the pair's packets have not come back.
"""

import json
import math
import select
import socket
import struct
import sys
import time
from contextlib import suppress
from itertools import pairwise

PACKET = struct.Struct("=II")  # pair, round
WARM_UP_SECONDS = SILENT_SECONDS = 0.5


def longest_gap(times: list[float], arrived: set[int]) -> float:
    """Return the longest time from sending a packet that was lost to sending one that was not."""
    rounds = sorted(arrived)
    return max((times[b] - times[a + 1] for a, b in pairwise(rounds)), default=0.0)


def main() -> None:
    interval, pairs = json.loads(sys.argv[1])
    sockets = {number: socket.socket(fileno=number) for number in {n for p in pairs for n in p}}
    ways = [(sockets[a], sockets[b].getsockname()) for a, b in pairs]
    times: list[float] = []
    arrived: list[set[int]] = [set() for _ in pairs]
    heard_at = [-math.inf] * len(pairs)
    warm = False
    while True:
        times.append(time.monotonic())
        for pair, (source, address) in enumerate(ways):
            with suppress(OSError):  # such as no route
                source.sendto(PACKET.pack(pair, len(times) - 1), address)
        pause = max(times[-1] + interval - time.monotonic(), 0)
        ended = select.select([sys.stdin], [], [], pause)[0]
        for opened in sockets.values():
            with suppress(BlockingIOError):
                while True:
                    pair, round_ = PACKET.unpack(opened.recv(PACKET.size, socket.MSG_DONTWAIT))
                    arrived[pair].add(round_)
                    heard_at[pair] = times[-1]
        if not warm and (ended or all(arrived) or times[-1] - times[0] > WARM_UP_SECONDS):
            warm = True
            print(flush=True)
        if ended:
            gaps = [
                longest_gap(times, rounds) if times[-1] - last < SILENT_SECONDS else None
                for rounds, last in zip(arrived, heard_at, strict=True)
            ]
            print(json.dumps(gaps), flush=True)
            return


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        main()
