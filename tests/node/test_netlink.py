"""Dumps and notifications, against the kernel of a namespace."""

import sys
import textwrap

import pytest

from meshnode.runtime.kernel import netlink

PRELUDE = """
import asyncio, subprocess, uvloop
from meshnode.runtime.kernel.listener import *
from meshnode.runtime.kernel.netlink import Netlink
from meshnode.runtime.kernel.routes import *

def ip(*lines):
    subprocess.run(["ip", "-batch", "-"], input="\\n".join(lines) + "\\n", text=True, check=True)

def many(table, count=3000):
    ip(*(f"route add 10.{n // 256}.{n % 256}.0/24 dev lo table {table}" for n in range(count)))
"""


def inside(hosts, code):
    hosts.run("a", sys.executable, "-c", PRELUDE + textwrap.dedent(code))


def test_the_kernel_filters_dumps(hosts):
    inside(
        hosts,
        """
        many(1000)
        ip("route add 10.1.0.0/16 dev lo table 1001 proto 109")
        ip("route add fd00::/64 dev lo table 1001")
        netlink, sent = Netlink(), []
        dump = netlink.dump
        netlink.dump = lambda kind, ask, keep: dump(kind, ask, lambda b: sent.append(b) or keep(b))
        assert len(read_routes(netlink, 1001)) == len(sent) == 2
        assert [r.protocol for r in read_routes(netlink, 1001, 109)] == [109] and len(sent) == 3
        assert read_routes(netlink, 77) == [] and len(read_routes(netlink, 1000)) == 3000
        """,
    )


@pytest.mark.parametrize("loop", ["asyncio", "uvloop"])
def test_a_listener_outlives_overflow_and_sleeps_through_other_routes(hosts, loop):
    inside(
        hosts,
        f"""
        async def main():
            woken, own = asyncio.Event(), Netlink()
            listener = Listener(
                FORWARDING_EVENTS, woken.set, tables=[1000], longest=24, ignore=own,
                matters=lambda body: body[1] == 16,
            )
            many(1001)
            ip("route add 10.0.0.1/32 dev lo table 1000")
            ours = route_body(bytes([10, 200, 0, 0, 16]), 1000, (Gateway(bytes(4), 1),))
            assert not own.execute([(RTM_NEWROUTE, 0x400, ours)])
            assert not list(listener._netlink.waiting())
            many(1000)  # none matters, but one that was lost might have
            await asyncio.wait_for(woken.wait(), 10)
            woken.clear()
            ip("route add 10.201.0.0/16 dev lo table 1000")
            await asyncio.wait_for(woken.wait(), 10)

        {loop}.run(main())
        """,
    )


@pytest.mark.parametrize("interruptions", [2, 100])
def test_an_interrupted_dump_is_tried_again(interruptions):
    class Kernel:
        tries = 0

        def send(self, request):
            self.tries += 1

        def recv(self, size):
            flags = netlink.DUMP_INTERRUPTED * (self.tries <= interruptions)
            answer = netlink.HEADER.pack(20, 16, flags, 0, 0) + netlink.U32.pack(self.tries)
            return answer + netlink.HEADER.pack(20, netlink.NLMSG_DONE, 0, 0, 0) + bytes(4)

    asker = netlink.Netlink()
    asker.close()
    asker.socket = Kernel()
    assert asker.dump(18, b"") == [netlink.U32.pack(min(interruptions + 1, netlink.DUMP_TRIES))]
    assert asker.torn_dumps == (interruptions == 100)
