"""`meshcluster watch`."""

import asyncio
from contextlib import suppress
from typing import Annotated

import typer

from cluster.commands import options
from cluster.commands.lab import open_lab
from cluster.errors import ClusterError
from cluster.lab.live import LiveLab
from cluster.model import store
from cluster.model.record import Record
from cluster.report.html import write_page
from cluster.report.terminal import say
from cluster.signals import Interrupted, run_interruptibly
from meshnode.errors import NodeError
from meshnode.runtime.http import HttpServer, Reply, as_json
from meshnode.values import HostPort

FAREWELL_SECONDS = 1.5
"""For an open page to learn that the lab has gone."""
SLOW_PAGE_SECONDS = 10.0
"""How long a page is waited for before that, since a busy or hidden one asks seldom."""

Port = Annotated[
    int,
    typer.Option("--port", metavar="PORT", min=0, max=65535, help="On 127.0.0.1. 0: a free one."),
]


def watch(name: options.LabArgument = None, lab: options.LabName = None, port: Port = 0) -> None:
    """Serve a lab's report page live, and print its address. Ends on Ctrl-C or with the lab."""
    name = store.choose(name or lab)
    with store.locked(name, say):  # not in the middle of its start
        record = open_lab(name).record
    with suppress(Interrupted):
        run_interruptibly(_serve(record, port))


async def _serve(record: Record, port: int) -> None:
    live, told = LiveLab(record), asyncio.Event()
    told.set()  # until a page has asked, there is none to wait for

    def data() -> Reply:
        if live.down:
            told.set()
        else:
            told.clear()
        return as_json(live.data())

    pages = {
        "/": lambda: Reply(write_page(live.data(), live=True), "text/html; charset=utf-8"),
        "/data": data,
    }
    try:
        server = HttpServer(HostPort("127.0.0.1", port), pages)
    except NodeError as error:
        raise ClusterError(f"{error}; choose another --port") from None

    async def announce() -> None:
        await live.looked.wait()
        say(f"Watching lab {record.name}. Ctrl-C ends this and leaves the lab up. Open:")
        print(f"http://{server.local}/", flush=True)

    announcing = asyncio.create_task(announce())
    try:
        await live.follow()
        say(f"Lab {record.name} has gone down.")
        with suppress(TimeoutError):
            await asyncio.wait_for(told.wait(), SLOW_PAGE_SECONDS)
        await asyncio.sleep(FAREWELL_SECONDS)
    finally:
        announcing.cancel()
        await server.close()
