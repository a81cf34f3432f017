"""A capture file as lines of text."""

from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address
from typing import BinaryIO

from cluster.capture.datagrams import describe_datagram
from cluster.capture.frames import LINK_TYPES, Datagram, datagram_in
from cluster.capture.pcap import read_frames
from cluster.errors import InputError
from meshnode.config import PORT
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.session.wire import Malformed

INDENT = " " * 4


class Listing:
    """A datagram is ours if it uses `port`, or if it is valid: a lab's nodes use any port."""

    def __init__(self, keys: Keys | None = None, port: int = PORT) -> None:
        self.ours = self.others = 0
        self._keys, self._port = keys, port

    def lines(self, file: BinaryIO, name: str) -> Iterator[str]:
        """Times are seconds since the first packet. A fault in the file raises InputError."""
        began, unknown = None, Counter[int]()
        for frame in read_frames(file, name):
            began = frame.time if began is None else began
            if frame.link_type not in LINK_TYPES:
                unknown[frame.link_type] += 1
            elif (datagram := datagram_in(frame)) and (lines := self._describe(datagram)):
                self.ours += 1
                source, target = _end(*datagram[:2]), _end(*datagram[2:4])
                yield f"{frame.time - began:.6f} {source} > {target} {lines[0]}"
                yield from (INDENT + line for line in lines[1:])
            else:
                self.others += 1
        for link_type, count in unknown.items():
            raise InputError(
                f"{name}: {count:,} packet(s) have link type {link_type}, which cannot be read. "
                "Capture on an Ethernet or tunnel interface, or with `tcpdump -i any`."
            )

    def _describe(self, datagram: Datagram) -> list[str]:
        if (held := len(datagram.payload)) < datagram.size:
            fault = f"TRUNCATED: the capture holds {held} of its {datagram.size} bytes"
        else:
            try:
                return describe_datagram(datagram.payload, self._keys)
            except Malformed as error:
                fault = f"INVALID: {error}"
        return [fault] if self._port in (datagram.source_port, datagram.target_port) else []


def _end(address: IPv4Address | IPv6Address, port: int) -> str:
    return f"[{address}]:{port}" if address.version == 6 else f"{address}:{port}"
