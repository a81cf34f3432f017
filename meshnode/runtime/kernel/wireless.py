"""Which interfaces the kernel calls wireless.

The kernel is asked through sockets, which belong to the node's network namespace. /sys/class/net
shows the namespace of whoever mounted it, where the same name may be another interface.
"""

import fcntl
import socket
import struct
from contextlib import closing, suppress

from meshnode.errors import NodeError
from meshnode.runtime.kernel.netlink import U32, Netlink, attributes

NETLINK_GENERIC = 16
GENERIC = struct.Struct("=BBxx")  # command, version
CONTROLLER, CTRL_CMD_GETFAMILY, CTRL_ATTR_FAMILY_ID, CTRL_ATTR_FAMILY_NAME = 16, 3, 1, 2
NL80211_CMD_GET_INTERFACE, NL80211_ATTR_IFINDEX = 5, 3
SIOCGIWNAME = 0x8B01
IFREQ = struct.Struct("16s24x")


def is_wireless(name: str, index: int) -> bool:
    with suppress(OSError, NodeError), closing(Netlink(protocol=NETLINK_GENERIC)) as netlink:
        if index in wifi_indexes(netlink):
            return True
    return _has_wireless_extensions(name)


def wifi_indexes(netlink: Netlink) -> set[int]:
    """Return the interfaces that nl80211 knows."""
    family = families(netlink).get("nl80211")
    radios = _dump(netlink, family, NL80211_CMD_GET_INTERFACE) if family else []
    return {U32.unpack(r[NL80211_ATTR_IFINDEX])[0] for r in radios if NL80211_ATTR_IFINDEX in r}


def families(netlink: Netlink) -> dict[str, int]:
    """List them all, since asking for one by name would make the kernel load its module."""
    return {
        found[CTRL_ATTR_FAMILY_NAME].rstrip(b"\0").decode(): number
        for found in _dump(netlink, CONTROLLER, CTRL_CMD_GETFAMILY)
        for number in struct.unpack("=H", found[CTRL_ATTR_FAMILY_ID])
    }


def _dump(netlink: Netlink, family: int, command: int) -> list[dict[int, bytes]]:
    return [
        attributes(body, GENERIC.size) for body in netlink.dump(family, GENERIC.pack(command, 1))
    ]


def _has_wireless_extensions(name: str) -> bool:
    """Some vendors' drivers know only this older interface."""
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as asker:
            fcntl.ioctl(asker, SIOCGIWNAME, IFREQ.pack(name.encode()))
    except OSError:
        return False
    return True
