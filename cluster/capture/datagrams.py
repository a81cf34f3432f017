"""A datagram of the protocol in words: a line for its header, and one for each record.

The names are those of docs/protocol.md. The node's own code decides what is valid.
"""

import json
import re
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from typing import Any

from meshnode.cost import format_cost
from meshnode.prefixes import format_prefix
from meshnode.protocol.session import records, wire
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.session.beacons import read_reports
from meshnode.protocol.summaries.summary import decode_summary

_SESSION = "tag number interval loss"
_INTRODUCTION = "token echo id boot mode score"
KINDS = {
    wire.HELLO: f"HELLO {_SESSION}",
    wire.GOODBYE: f"GOODBYE {_SESSION}",
    wire.PROBE: f"PROBE {_SESSION} ack bits",
    wire.DATA: f"DATA {_SESSION} ack bits",
    wire.CALL: f"CALL {_INTRODUCTION}",
    wire.OFFER: f"OFFER {_INTRODUCTION}",
    wire.ACCEPT: f"ACCEPT {_INTRODUCTION}",
    wire.DISCOVER: "DISCOVER boot",
    wire.BEACON: "BEACON channel number interval",
    wire.ALARM: f"ALARM {_SESSION} silent witness hops",
}
"""Each one's name, and those of its fields."""

RECORDS = {
    records.ROUTE: "ROUTE seqno distance paths",
    records.FLOW: "FLOW load dependency",
    records.NO_ROUTE: "NO_ROUTE",
    records.REQUEST: "REQUEST seqno",
    records.SUMMARY: "SUMMARY boot version",
    records.NO_SUMMARY: "NO_SUMMARY",
    records.MEMBER: "MEMBER degree",
    records.VOTE: "VOTE score choice critical_node best dissenter",
    records.CRITICAL: "CRITICAL seqno hops",
    records.NOT_CRITICAL: "NOT_CRITICAL",
    records.CRITICAL_REQUEST: "CRITICAL_REQUEST seqno",
    records.FOLLOWED: "FOLLOWED load depth marker",
    records.NOT_FOLLOWED: "NOT_FOLLOWED",
    records.ADDRESS: "ADDRESS held",
    records.LINK: "LINK features type channel number",
    records.PREFIXES: "PREFIXES page prefixes",
    records.UPLINK: "UPLINK distance load",
    records.LOST: "LOST question answer",
    records.ANSWER: "ANSWER seqno distance paths answer",
}
"""The same, for the fields after the key."""

_HEXADECIMAL = ("tag", "token", "echo", "boot", "bits", "channel")
_UNITS = {"interval": "ms", "loss": "%"}


def describe_datagram(data: bytes, keys: Keys | None = None) -> list[str]:
    """Return its lines, or raise wire.Malformed. With `keys`, say whether one of them signed it."""
    try:
        fields, signed = wire.decode(data), False
    except wire.Malformed as error:
        try:
            wire.unpack(data[: -wire.MAC_BYTES])
        except wire.Malformed:
            raise error from None
        fields, signed = wire.decode(data[: -wire.MAC_BYTES]), True
    kind, *names = KINDS[fields[1]].split()
    words, below = [kind, *_named(zip(names, fields[2:], strict=False))], list(_contents(fields))
    if keys is None:
        words += ["signed"] * signed
    else:
        words.append("UNSIGNED" if not signed else "good-mac" if keys.verify(data) else "BAD-MAC")
    return [" ".join(words), *below]


def _contents(fields: tuple[Any, ...]) -> Iterator[str]:
    if fields[1] == wire.BEACON:
        for name, heard in read_reports(fields[5]):
            what = f"heard={heard.share:.0%} of={heard.samples}" if heard else "silent"
            yield f"REPORT {name.hex()} {what}"
    listed = fields[8:] if fields[1] == wire.DATA else ()
    if len(listed) == 1 and type(listed[0]) is tuple and listed[0][:1] == (records.DEFLATED,):
        try:
            size, listed = listed[0][-1], wire.inflated(listed[0])
        except wire.Malformed as error:
            yield f"INVALID: {error}"
            return
        yield f"DEFLATED records={len(listed)} bytes={len(size)}"
    for record in listed:
        try:
            yield _record(record)
        except wire.Malformed as error:
            yield f"INVALID: {error}"


def _record(record: Any) -> str:
    if type(record) is not tuple or not record or type(record[0]) is not int:
        raise wire.Malformed("a record without a type")
    if record[0] not in RECORDS:
        return f"UNKNOWN type={record[0]} fields={len(record) - 1}"
    kind, *names = RECORDS[record[0]].split()
    if not records.VALID[record[0]](record):
        raise wire.Malformed(f"bad {kind} record")
    values = dict(zip(names, record[2:], strict=False))
    key = _text(record[1]) if record[1] else ""
    if record[0] == records.ADDRESS:
        key = str(ip_address(bytes.fromhex(record[1])))
    elif record[0] == records.SUMMARY:
        summary = decode_summary(record[4])
        values |= {"prefixes": summary.prefixes, "traffic": summary.traffic}
        values |= summary.scores.fields() if summary.scores else {"scores": None}
        values |= {"duplicate": summary.duplicate} if summary.duplicate else {}
    return " ".join(filter(None, [kind, key, *_named(values.items())]))


def _named(values: Iterable[tuple[str, Any]]) -> Iterator[str]:
    for name, value in values:
        if name in _HEXADECIMAL and value is not None:
            yield f"{name}={value:x}"
        elif name == "distance":
            yield f"{name}={format_cost(value)}"
        elif name == "prefixes":
            yield f"{name}={','.join(map(format_prefix, value)) or 'none'}"
        else:
            yield f"{name}={_text(value)}{_UNITS.get(name, '')}"


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    if isinstance(value, str):
        return value if re.fullmatch(r"[\w.:-]+", value) else json.dumps(value, ensure_ascii=False)
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()
