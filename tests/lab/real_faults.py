"""What real packets must suffer on a line of three nodes, whichever backend runs it."""

import re
import time

import psutil

LINE = "a b\nb c\n"
ADDRESSES = {"a": "fd74:36::1", "b": "fd74:36::2", "c": "fd74:36::3"}


async def ping(net, a, b, count=1, size=56, wait=0.3):
    """Send all the pings at once, and return the round trips in milliseconds."""
    command = [
        "ping",
        "-n",
        f"-c{count}",
        f"-l{min(count, 3)}",
        "-i0.002",
        f"-s{size}",
        f"-W{wait}",
    ]
    output = (await net.exec(a, *command, ADDRESSES[b])).stdout
    assert "packets transmitted" in output, output
    return [float(each) for each in re.findall(r"time=([0-9.]+)", output)]


async def fastest(net, a, b, below, size=56):
    """A busy machine only adds to a round trip, so ping until one is `below`, or time is up."""
    deadline, trips = time.monotonic() + 20, []
    while min(trips, default=below) >= below and time.monotonic() < deadline:
        answered = await ping(net, a, b, 3, size, wait=3)
        assert answered
        trips += answered
    return min(trips)


async def echoes_received(net, node):
    counters = (await net.exec(node, "cat", "/proc/net/snmp6")).stdout
    return int(re.search(r"Icmp6InEchos\s+(\d+)", counters)[1])


async def pin_routes(net):
    """Give the ends routes that outlast a fault, so that only the fault can stop a packet."""
    for node, far in ("a", "c"), ("c", "a"):
        route = (await net.exec(node, "ip", "-6", "route", "show", ADDRESSES[far])).stdout
        hop = re.search(r"via \S+ dev \S+", route)[0].split()
        root = ["setpriv-net-admin", "--inh-caps=+net_admin", "--ambient-caps=+net_admin"]
        add = ["ip", "-6", "route", "add", ADDRESSES[far], *hop, "metric", "1"]
        is_root = (await net.exec(node, "id", "-u")).stdout == "0\n"
        (await net.exec(node, *([] if is_root else root), *add)).check_returncode()


def delay_lines(token):
    commands = (" ".join(p.info["cmdline"] or ()) for p in psutil.process_iter(["cmdline"]))
    return [command for command in commands if "wirefilter" in command and token in command]


async def suffer_every_fault(net):
    await net.verify()
    assert await net.ping("a", "c", count=1)
    await pin_routes(net)

    await net.delay("a", "b", "40ms", one_way=True)
    await net.delay("b", "c", 0.03)
    assert 99 <= await fastest(net, "a", "c", 139) < 139  # 140 if one way were both
    await net.delay("a", "b", 0)

    # Ten frames of 10 kbit, less the two that pass in a burst, take 80 ms at this rate.
    await net.rate("b", "c", "1mbit", one_way=True)
    await net.delay("b", "c", 0)
    assert min(await ping(net, "a", "c", size=12_000, wait=3)) > 70
    await net.rate("b", "c", 0)
    assert await fastest(net, "a", "c", 70, size=12_000) < 70

    await net.loss("a", "b", 0.3, one_way=True)
    before = await echoes_received(net, "c")
    answered = len(await ping(net, "a", "c", 200))
    assert 105 <= answered <= await echoes_received(net, "c") - before <= 175  # 140, and 5 sigma
    await net.loss("a", "b", 0)

    await net.fail("b", daemon=True)
    assert await ping(net, "a", "c", wait=3)
    await net.fail("b", "a", one_way=True)
    before = await echoes_received(net, "c")
    assert not await ping(net, "a", "c")
    assert await echoes_received(net, "c") == before + 1
    await net.restore("a", "b")
    assert await ping(net, "a", "c", wait=3)
    await net.fail("a", "b", silent=True)
    assert not await ping(net, "a", "c")
    await net.restore()
    await net.delay("b", "c", "30ms")
    await net.verify()

    await net.fail("b", silent=True)
    assert not await ping(net, "a", "c")
    await net.fail("b")
    assert not await net.ping("a", "c", count=1)
    await net.restore()
    await net.verify()
    assert min(await ping(net, "b", "c", wait=3)) >= 59
