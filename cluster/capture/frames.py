"""From a captured frame to the UDP datagram in it, and back."""

import struct
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from cluster.capture.pcap import ETHERNET, Frame

UDP = 17
IPV4, IPV6 = b"\x08\x00", b"\x86\xdd"
VLANS = (b"\x81\x00", b"\x88\xa8")
IPV6_OPTIONS = (0, 43, 60)
"""Hop-by-hop, routing and destination headers, which state their own length."""

LINK_TYPES: dict[int, tuple[int | None, int]] = {
    ETHERNET: (12, 14),
    113: (14, 16),  # Linux "cooked", from `tcpdump -i any`
    276: (0, 20),  # its second version
    **dict.fromkeys((0, 108), (None, 4)),  # loopback on BSD and macOS
    **dict.fromkeys((12, 101, 228, 229), (None, 0)),  # bare IP, as in a tunnel
}
"""Where the EtherType is, if there is one, and where the packet starts."""


class Datagram(NamedTuple):
    source: IPv4Address | IPv6Address
    source_port: int
    target: IPv4Address | IPv6Address
    target_port: int
    payload: bytes
    size: int
    """Of the payload as it was sent. The capture may hold less."""


def datagram_in(frame: Frame) -> Datagram | None:
    """Return None for a frame that holds anything else. Its link type must be a known one."""
    (type_at, start), data = LINK_TYPES[frame.link_type], frame.data
    if type_at is not None:
        while data[type_at : type_at + 2] in VLANS:
            type_at, start = start + 2, start + 4
        if data[type_at : type_at + 2] not in (IPV4, IPV6):
            return None
    try:
        return _datagram(data[start:])
    except (IndexError, ValueError, struct.error):  # it ends within its headers
        return None


def _datagram(packet: bytes) -> Datagram | None:
    source: IPv4Address | IPv6Address
    target: IPv4Address | IPv6Address
    if packet[0] >> 4 == 4:
        if int.from_bytes(packet[6:8]) & 0x1FFF:  # a later fragment has no UDP header
            return None
        source, target = IPv4Address(packet[12:16]), IPv4Address(packet[16:20])
        protocol, start = packet[9], 4 * (packet[0] & 15)
    elif packet[0] >> 4 == 6:
        source, target = IPv6Address(packet[8:24]), IPv6Address(packet[24:40])
        protocol, start = packet[6], 40
        while protocol in IPV6_OPTIONS:
            protocol, start = packet[start], start + 8 + 8 * packet[start + 1]
    else:
        return None
    if protocol != UDP:
        return None
    sender, receiver, size, _ = struct.unpack_from("!4H", packet, start)
    return Datagram(source, sender, target, receiver, packet[start + 8 : start + size], size - 8)


def frame_of(source: IPv6Address, target: IPv6Address, port: int, payload: bytes) -> bytes:
    """Return the Ethernet frame that would carry a datagram."""
    size, ends = 8 + len(payload), source.packed + target.packed
    header = struct.pack("!3H", port, port, size)
    summed = ends + struct.pack("!HH", size, UDP) + header + payload + bytes(size % 2)
    checksum = 0xFFFF - int.from_bytes(summed) % 0xFFFF  # the sum of its 16-bit words, inverted
    ethernet = b"".join(b"\x02\x00" + end.packed[-4:] for end in (target, source)) + IPV6
    ip = struct.pack("!IHBB", 6 << 28, size, UDP, 255) + ends
    return ethernet + ip + header + checksum.to_bytes(2) + payload
