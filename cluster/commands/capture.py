"""`meshcluster capture` and `decode`."""

import asyncio
import math
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from cluster.capture.listing import Listing
from cluster.commands import options
from cluster.commands.change import A, B
from cluster.commands.lab import open_lab, perform
from cluster.errors import InputError
from cluster.model import store
from cluster.model.faults import check_link
from cluster.report.terminal import counted, disarmed, say
from cluster.signals import Interrupted
from meshnode.config import PORT
from meshnode.errors import ConfigError
from meshnode.keyfile import read_keys

LOOK_SECONDS = 0.2


def capture(
    a: A,
    b: B,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The pcap file to write.")],
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Stop after so long.")] = None,
    lab: options.LabName = None,
) -> None:
    """Capture a link of a lab to a pcap file."""
    if seconds is not None and not seconds > 0:
        raise InputError("--seconds needs a number greater than 0")
    opened = open_lab(store.choose(lab))
    record = opened.record
    check_link(record.topology, a, b)
    file = Path("/dev/stdout") if str(file) == "-" else file

    async def wait() -> None:
        say(f"Capturing {a} <-> {b}. Ctrl-C ends this and leaves the lab up.")
        end = opened.backend.now() + (seconds or math.inf)
        while (left := end - opened.backend.now()) > 0 and (store.root() / record.name).exists():
            await asyncio.sleep(min(left, LOOK_SECONDS))

    with opened.backend.capture(a, b, file), suppress(Interrupted):
        perform(opened, wait())
    say(f"Wrote {file}. `meshcluster decode` reads it.")


def decode(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A pcap or pcapng file. - is standard input.")
    ],
    key_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Check each datagram's MAC with these keys.")
    ] = None,
    port: Annotated[
        int,
        typer.Option(
            "--port", metavar="PORT", min=1, max=65535, help="Show invalid datagrams on this port."
        ),
    ] = PORT,
) -> None:
    """Print the nodes' datagrams in a capture file as readable lines."""
    try:
        listing = Listing(None if key_file is None else read_keys(key_file), port)
    except ConfigError as error:
        raise InputError(str(error)) from None
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as under `| head`
    name, encoding = "standard input" if file == "-" else file, sys.stdout.encoding
    try:
        stream = sys.stdin.buffer if file == "-" else open(file, "rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    with stream:
        for line in listing.lines(stream, name):
            text = disarmed(line).encode(encoding, "backslashreplace").decode(encoding)
            print(text, flush=file == "-")
    sys.stdout.flush()
    others = counted(listing.others, "other packet")
    say(f"{counted(listing.ours, 'datagram')} of meshnode, and {others}.")
