"""Datagrams: msgpack arrays that start with the version and a kind. See docs/protocol.md."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import msgpack

from meshnode.protocol.limits import MAX_DATAGRAM, MAX_INTERVAL
from meshnode.protocol.session.records import DEFLATED, SUMMARY, VALID, Record, is_count, is_id

VERSION = 1

# Within a session: tag, number, interval, loss, and then ...
HELLO = 0
GOODBYE = 1
PROBE = 2  # ... ack, ack bits
DATA = 3  # ... ack, ack bits, any number of records
# Outside one:
CALL = 4  # the three steps of the handshake, each an Introduction
OFFER = 5
ACCEPT = 6
DISCOVER = 7  # boot
BEACON = 8  # channel, number, interval, reports
# Within a session again:
ALARM = 9  # ... the silent node, the one that misses it, hops left

MAC_BYTES = 16
ACK_BITS = 32
ALL_BITS = 2**ACK_BITS - 1
MAX_TOKEN = 2**64 - 1

RECORD_ROOM = MAX_DATAGRAM - MAC_BYTES - 43
"""Bytes for records, after the longest header and a MAC."""

WORTH_DEFLATING = 200
"""Bytes of records. Fewer save too little for the 30 µs that it takes."""

_RAW_DEFLATE = -11  # no header, and a window that holds a datagram

pack = msgpack.Packer().pack


class Malformed(Exception):
    """The sender is wrong: these bytes are not a datagram of this protocol."""


class OtherVersion(Malformed):
    pass


class Introduction(NamedTuple):
    token: int
    echo: int
    id: str
    boot: int
    mode: str
    score: str


def encode(kind: int, *fields: object) -> bytes:
    return pack((VERSION, kind, *fields))


def encode_data(header: tuple[int, ...], records: list[bytes]) -> bytes:
    """Join a header to records that were packed one by one to measure them."""
    count = 2 + len(header) + len(records)
    fields = pack((VERSION, DATA, *header))[1:]  # less its one-byte array header
    return b"".join((b"\xdc", count.to_bytes(2), fields, *records))


def deflated(records: list[bytes]) -> list[bytes]:
    """Return one record that holds these packed ones, if that is shorter."""
    plain = b"".join(records)
    if len(plain) < WORTH_DEFLATING:
        return records
    deflater = zlib.compressobj(1, zlib.DEFLATED, _RAW_DEFLATE, 3)
    array = b"\xdc" + len(records).to_bytes(2) + plain
    record = pack((DEFLATED, "", deflater.compress(array) + deflater.flush()))
    return [record] if len(record) < len(plain) else records


def inflated(record: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the records that a DEFLATED one holds."""
    if len(record) == 3 and record[1] == "" and type(record[2]) is bytes:
        inflater = zlib.decompressobj(_RAW_DEFLATE)
        with suppress(zlib.error):
            array = inflater.decompress(record[2], MAX_DATAGRAM)
            if inflater.eof:
                return unpack(array)
    raise Malformed(f"bad record of type {DEFLATED}")


def unpack(data: bytes) -> tuple[Any, ...]:
    """Return the msgpack array in `data`. No length inside it can exceed `data`'s own."""
    try:
        fields = msgpack.unpackb(data, use_list=False)
    except msgpack.ExtraData as error:
        if len(getattr(error, "extra", b"")) == MAC_BYTES:
            raise Malformed("it seems to be signed, and this node has no --key-file") from None
        raise Malformed("not msgpack") from None
    except (ValueError, TypeError, msgpack.UnpackException):
        raise Malformed("not msgpack") from None
    if type(fields) is not tuple:
        raise Malformed("not a msgpack array")
    return fields


def decode(data: bytes) -> tuple[Any, ...]:
    """Return a datagram's fields, with all but its records checked."""
    if len(data) > MAX_DATAGRAM:
        raise Malformed(f"longer than {MAX_DATAGRAM} bytes")
    fields = unpack(data)
    if len(fields) < 2 or type(fields[0]) is not int or type(fields[1]) is not int:
        raise Malformed("no version and kind")
    if fields[0] != VERSION:
        raise OtherVersion(f"protocol version {fields[0]}, and this node speaks {VERSION}")
    kind = fields[1]
    if HELLO <= kind <= DATA:
        valid = _valid_session_header(kind, fields)
    elif CALL <= kind <= ACCEPT:
        valid = len(fields) == 8 and _valid_introduction(fields)
    elif kind == BEACON:
        valid = _valid_beacon(fields)
    elif kind == ALARM:
        valid = len(fields) == 9 and _valid_session_header(HELLO, fields[:6])
        valid = valid and is_id(fields[6]) and is_id(fields[7]) and is_count(fields[8])
    else:
        valid = kind == DISCOVER and len(fields) == 3 and is_count(fields[2])
    if not valid:
        raise Malformed(f"bad header for kind {kind}")
    return fields


def records_of(
    fields: tuple[Any, ...],
    check_summary: Callable[[Record], None],
    on_bad: Callable[[Malformed], None] | None = None,
) -> list[Record]:
    """Return a data datagram's valid records of known types.

    A bad one is raised, or with `on_bad` left out. A node does the latter: the sender would resend
    a refused datagram for ever, and the good records in it would never count.
    """
    known, listed = [], fields[8:] if fields[1] == DATA else ()
    if len(listed) == 1 and type(listed[0]) is tuple and listed[0][:1] == (DEFLATED,):
        listed = inflated(listed[0])
    for record in listed:
        try:
            if type(record) is not tuple or not record or type(record[0]) is not int:
                raise Malformed("a record without a type")
            valid = VALID.get(record[0])
            if valid is not None:
                if not valid(record):
                    raise Malformed(f"bad record of type {record[0]}")
                if record[0] == SUMMARY:
                    check_summary(record)
                known.append(record)
        except Malformed as error:
            if on_bad is None:
                raise
            on_bad(error)
    return known


def _valid_session_header(kind: int, fields: tuple[Any, ...]) -> bool:
    if kind <= GOODBYE:
        if len(fields) != 6:
            return False
    elif len(fields) < 8 or (kind == PROBE and len(fields) > 8):
        return False
    else:
        ack, bits = fields[6:8]
        if not (type(ack) is type(bits) is int and 0 <= ack <= 2**53 and 0 <= bits <= ALL_BITS):
            return False
    tag, number, interval, loss = fields[2:6]
    return (
        type(tag) is type(number) is type(interval) is type(loss) is int
        and tag >= 0
        and 0 < number <= 2**53
        and 0 < interval <= MAX_INTERVAL * 1000
        and 0 <= loss <= 100
    )


def _valid_beacon(fields: tuple[Any, ...]) -> bool:
    return (
        len(fields) == 6
        and is_count(fields[2])
        and is_count(fields[3])
        and is_count(fields[4], int(MAX_INTERVAL * 1000))
        and fields[4] > 0
        and type(fields[5]) is bytes
        and len(fields[5]) % 5 == 0
    )


def _valid_introduction(fields: tuple[Any, ...]) -> bool:
    # Not yet an Introduction: compiled code raises TypeError for a field of another type.
    token, echo, node, boot, mode, score = fields[2:]
    return (
        is_count(token, MAX_TOKEN)
        and is_count(echo, MAX_TOKEN)
        and is_id(node)
        and is_count(boot)
        and mode in ("full", "local")
        and is_id(score)
    )
