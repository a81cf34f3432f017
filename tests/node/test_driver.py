import socket

from meshnode.cost import UNIT
from meshnode.protocol import Address, Settings
from meshnode.runtime.driver import Driver
from meshnode.runtime.udp import Udp
from meshnode.values import HostPort


async def test_the_kernel_is_written_before_the_datagrams_of_that_step_leave():
    driver = Driver(Settings("a"), Udp(HostPort("127.0.0.1", 0)))
    counters, seen = driver.node.journal.counters, []
    driver.before_sending = lambda: seen.append(("kernel", counters["datagrams_sent"]))
    driver.watchers.append(lambda: seen.append(("watcher", counters["datagrams_sent"])))
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as peer:
        peer.bind(("127.0.0.1", 0))
        try:
            driver.node.add_peer(Address(*peer.getsockname()), UNIT, driver.clock())
            driver.flush()
        finally:
            driver.close()
    assert seen[:2] == [("kernel", 0), ("watcher", 1)]
