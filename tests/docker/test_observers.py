"""The stack's collector follows tasks by name."""

import asyncio
import socket
import threading

from cluster.export.observers import ByName
from cluster.topology import load_topology
from cluster.verify.address import Address, NoAnswer


async def test_a_node_is_followed_and_missing_names_delay_no_other(monkeypatch):
    names, tasks = {"node-0": "127.0.0.2"}, {"127.0.0.2": "0"}
    asked, released = [], threading.Event()

    def look_up(name):
        asked.append(name)
        if name not in names:
            released.wait(30)
            raise socket.gaierror
        return names[name]

    async def ask(address, command):
        if address.server.host not in tasks:
            raise NoAnswer
        return {"id": tasks[address.server.host]}

    monkeypatch.setattr(socket, "gethostbyname", look_up)
    monkeypatch.setattr(Address, "ask", ask)
    observer = ByName(load_topology("ring:40"), 9436)
    missing = [asyncio.create_task(observer.pulse(str(n))) for n in range(1, 40)]
    await asyncio.sleep(0)
    assert [await observer.status("0") for _ in range(3)] == [{"id": "0"}] * 3
    assert asked.count("node-0") == 1
    assert not any(task.done() for task in missing)
    released.set()
    assert await asyncio.gather(*missing) == [None] * 39

    for former, host in ({"127.0.0.2": "1"}, "127.0.0.3"), ({}, "127.0.0.4"):
        names["node-0"], tasks = host, former | {host: "0"}
        assert [await observer.status("0") for _ in range(2)] == [None, {"id": "0"}]
