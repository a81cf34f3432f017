"""Writes pcap, and reads pcap and pcapng, as tcpdump and Wireshark write them."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from cluster.errors import InputError

ETHERNET = 1
MAX_FRAME = 262_144
"""The most that tcpdump keeps of a packet."""
MAX_BLOCK = 16 * 2**20

MICROSECONDS, NANOSECONDS = 0xA1B2C3D4, 0xA1B23C4D
PCAP = {
    struct.pack(f"{order}I", magic): (order, ticks)
    for magic, ticks in ((MICROSECONDS, 10**6), (NANOSECONDS, 10**9))
    for order in "<>"
}
"""By a file's first four bytes: its byte order, and its ticks in a second."""

SECTION = b"\n\r\r\n"
BYTE_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
INTERFACE, SIMPLE_PACKET, ENHANCED_PACKET = 1, 3, 6
RESOLUTION_OPTION = 9


class Frame(NamedTuple):
    time: float
    link_type: int
    data: bytes


class Writer:
    """Each frame is written at once, so the file can be read while it grows."""

    def __init__(self, file: BinaryIO) -> None:
        self.packets = 0
        self._file = file
        self._put(struct.pack("<IHHiIII", MICROSECONDS, 2, 4, 0, 0, MAX_FRAME, ETHERNET))

    def write(self, time: float, frame: bytes) -> None:
        stamp = divmod(round(time * 10**6), 10**6)
        self._put(struct.pack("<IIII", *stamp, len(frame), len(frame)) + frame)
        self.packets += 1

    def _put(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()


def check_replaceable(path: Path) -> None:
    """A capture may replace an earlier one, and no other file."""
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(4) not in (b"", SECTION, *PCAP):
                    raise InputError(f"{path} exists and is no capture; choose another name")
        elif not path.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no directory {path.parent}")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    check_replaceable(path)
    try:
        file = path.open("wb")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with file:
        yield Writer(file)


def read_frames(file: BinaryIO, name: str) -> Iterator[Frame]:
    """Yield the frames up to the first fault in the file, and then raise InputError."""
    reader = _Reader(file, name)
    magic = reader.take(4, may_end=True)
    if magic in PCAP:
        return reader.pcap(*PCAP[magic])
    if magic == SECTION:
        return reader.pcapng()
    if magic.startswith(b"\x1f\x8b"):
        raise InputError(f"{name} is compressed; pass it through `zcat` and decode `-`")
    raise InputError(f"{name} is {'no pcap or pcapng file' if magic else 'empty'}")


class _Reader:
    def __init__(self, file: BinaryIO, name: str) -> None:
        self._file, self._name = file, name
        self._offset = self._packets = 0

    def take(self, size: int, may_end: bool = False) -> bytes:
        data = self._file.read(size)
        self._offset += len(data)
        if len(data) < size and (data or not may_end):
            raise self._fault("the file is cut short")
        return data

    def _fault(self, cause: str) -> InputError:
        place = f"byte {self._offset}, after {self._packets} whole packet(s)"
        return InputError(f"{self._name}, {place}: {cause}")

    def pcap(self, order: str, ticks: int) -> Iterator[Frame]:
        link_type = struct.unpack(f"{order}16xI", self.take(20))[0] & 0xFFFF
        while header := self.take(16, may_end=True):
            seconds, fraction, size, _ = struct.unpack(f"{order}IIII", header)
            if size > MAX_BLOCK:
                raise self._fault(f"the file is damaged, since a packet claims {size:,} bytes")
            yield Frame(seconds + fraction / ticks, link_type, self.take(size))
            self._packets += 1

    def pcapng(self) -> Iterator[Frame]:
        interfaces: list[tuple[int, int]] = []
        time = 0.0
        for order, kind, body in self._blocks():
            try:
                if kind == int.from_bytes(SECTION):
                    interfaces = []
                elif kind == INTERFACE:
                    interfaces.append(_interface(order, body))
                elif kind == ENHANCED_PACKET:
                    index, high, low, size, _ = struct.unpack_from(f"{order}5I", body)
                    link_type, ticks = interfaces[index]
                    time = (high << 32 | low) / ticks
                    yield Frame(time, link_type, body[20 : 20 + size])
                elif kind == SIMPLE_PACKET:  # it has no time of its own
                    yield Frame(time, interfaces[0][0], body[4:])
            except (struct.error, IndexError):
                raise self._fault(f"a block of type {kind} is damaged") from None
            self._packets += kind in (ENHANCED_PACKET, SIMPLE_PACKET)

    def _blocks(self) -> Iterator[tuple[str, int, bytes]]:
        start, order = SECTION, ""
        while start:
            length, used = self.take(4), 12
            if start == SECTION:
                order, used = BYTE_ORDERS.get(self.take(4), ""), 16
                if not order:
                    raise self._fault("a section names no byte order")
            kind, size = struct.unpack(f"{order}II", start + length)
            if not used <= size <= MAX_BLOCK:
                raise self._fault(f"the file is damaged, since a block claims {size:,} bytes")
            body = self.take(size - used)
            if self.take(4) != length:
                raise self._fault("the file is damaged, since a block's two lengths differ")
            yield order, kind, body
            start = self.take(4, may_end=True)


def _interface(order: str, body: bytes) -> tuple[int, int]:
    """Return its link type, and its ticks in a second."""
    place, ticks = 8, 10**6
    while place + 4 <= len(body):
        code, size = struct.unpack_from(f"{order}HH", body, place)
        if code == RESOLUTION_OPTION:
            binary, exponent = divmod(body[place + 4], 128)
            ticks = (2 if binary else 10) ** exponent
        place += 4 + (size + 3) // 4 * 4
    return struct.unpack_from(f"{order}H", body)[0], ticks
