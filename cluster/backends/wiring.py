"""A network namespace per node and a veth pair per link. It runs nothing in them."""

import ctypes
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from socket import AF_INET, AF_INET6, if_nameindex

from cluster.backends import orphans
from cluster.errors import ClusterError
from cluster.model.addresses import AddressPlan
from cluster.model.faults import LinkFault
from cluster.topology import Topology
from meshnode.runtime.kernel.interfaces import IFA_LOCAL, IFADDR, IFF_UP, IFINFO, IFLA_IFNAME
from meshnode.runtime.kernel.netlink import CREATE, Netlink, attribute

NAMESPACES = Path("/run/netns")
CLONE_NEWNET = 0x40000000
RTM_NEWLINK, RTM_NEWADDR = 16, 20
LOOPBACK_INDEX = 1
CAPABILITIES = 1 << 12 | 1 << 21
"""CAP_NET_ADMIN and CAP_SYS_ADMIN."""

NEIGHBOURS_PER_LINK = 8
"""Each end knows the other and a few multicast groups. All namespaces share one table."""

PACKAGES = {
    "ip": "iproute2",
    "tc": "iproute2",
    "nft": "nftables",
    "babeld": "babeld",
    "bird": "bird2",
}

SYSCTLS = {
    "ipv6/conf/all/disable_ipv6": 0,
    "ipv6/conf/all/forwarding": 1,
    "ipv6/conf/all/accept_dad": 0,  # a link-local address is usable at once
    "ipv6/conf/default/accept_dad": 0,
    "ipv6/conf/default/hop_limit": 255,
    "ipv4/ip_forward": 1,
    "ipv4/ip_default_ttl": 255,
    "ipv4/conf/all/rp_filter": 0,  # the way back may be another
    "ipv4/conf/default/rp_filter": 0,
}


class Wiring:
    """Node n is the namespace `mc-TOKEN-n`, and its link to node m is the interface `to<m>`.

    Each namespace forwards, has its addresses of the plan on `lo`, and has no way out. All names
    follow from the topology and the token, so another process can remove what this one built.
    """

    def __init__(self, topology: Topology, token: str) -> None:
        self.topology = topology
        self.plan = AddressPlan(topology)
        self._token = token

    def namespace(self, node: str) -> str:
        return f"mc-{self._token}-{self.plan.numbers[node]}"

    def interface(self, neighbour: str) -> str:
        """Return the name of the interface that leads to `neighbour`, at any of its neighbours."""
        return f"to{self.plan.numbers[neighbour]}"

    def enter(self, node: str) -> list[str]:
        """Return what goes before a command to run it in the node's namespace."""
        return [tool("ip"), "netns", "exec", self.namespace(node)]

    def check_host(self, proc: Path = Path("/proc")) -> None:
        need_root(proc)
        tool("ip")
        if not (proc / "sys/net/ipv6").exists():
            raise ClusterError("the netns backend needs IPv6; boot without ipv6.disable=1")
        need_limit(proc, "user.max_net_namespaces", len(self.topology.costs), "namespaces")
        entries = NEIGHBOURS_PER_LINK * self.topology.link_count
        with suppress(OSError, ValueError, IndexError):  # add those in use
            entries += int(
                (proc / "net/stat/ndisc_cache").read_text().split("\n")[1].split()[0], 16
            )
        need_limit(proc, "net.ipv6.neigh.default.gc_thresh3", entries, "neighbour entries")

    def build(self) -> None:
        nodes = self.topology.nodes
        _ip(f"netns add {self.namespace(node)}" for node in nodes)
        self.in_each(nodes, _set_sysctls)
        _ip(self._veth(a, b) for a, b in self.topology.links())
        self.in_each(nodes, lambda node: self._bring_up(node, self.topology.costs[node]))

    def _veth(self, a: str, b: str) -> str:
        return (
            f"link add {self.interface(b)} netns {self.namespace(a)} type veth "
            f"peer name {self.interface(a)} netns {self.namespace(b)}"
        )

    def add_node(self, node: str) -> None:
        """Make a namespace without links, in place of what an interrupted try has left."""
        self.remove([node])
        _ip([f"netns add {self.namespace(node)}"])
        self.in_each([node], _set_sysctls)
        self.in_each([node], lambda node: self._bring_up(node, ()))

    def add_link(self, a: str, b: str) -> None:
        """Make a link, which is down until `set_link`."""
        self.remove_link(a, b)
        _ip([self._veth(a, b)])

    def remove_link(self, a: str, b: str) -> None:
        interfaces = {a: self.interface(b), b: self.interface(a)}

        def remove_end(node: str) -> None:
            if any(name == interfaces[node] for _, name in if_nameindex()):
                _ip([f"link delete {interfaces[node]}"])

        for node in interfaces:  # in turn, since one end takes the other with it
            if (NAMESPACES / self.namespace(node)).exists():
                self.in_each([node], remove_end)

    def _bring_up(self, node: str, neighbours: Iterable[str]) -> None:
        """By netlink, since one `ip` for each namespace would be most of the whole build."""
        up = IFINFO.pack(0, 0, 0, IFF_UP, IFF_UP)
        requests = [
            (RTM_NEWLINK, 0, up + attribute(IFLA_IFNAME, name.encode() + b"\0"))
            for name in ("lo", *map(self.interface, neighbours))
        ]
        for family, host in ((AF_INET6, self.plan.ipv6(node)), (AF_INET, self.plan.ipv4(node))):
            on_loopback = IFADDR.pack(family, host.max_prefixlen, 0, 0, LOOPBACK_INDEX)
            requests.append((RTM_NEWADDR, CREATE, on_loopback + attribute(IFA_LOCAL, host.packed)))
        with closing(Netlink()) as netlink:
            for error in netlink.execute(requests).values():
                raise error

    def remove(self, nodes: Sequence[str] | None = None) -> None:
        """Remove the namespaces that exist, and kill what runs in them and would keep them."""
        paths = [NAMESPACES / self.namespace(node) for node in nodes or self.topology.nodes]
        if paths := [path for path in paths if path.exists()]:
            orphans.end(orphans.find_in_namespaces(paths))
            _ip(f"netns delete {path.name}" for path in paths)

    def set_link(self, a: str, b: str, fault: LinkFault | None) -> None:
        """Take the link down, have it drop all packets, or make it work."""
        interfaces = {a: self.interface(b), b: self.interface(a)}

        def set_end(node: str) -> None:
            interface = interfaces[node]
            table = f"table netdev silent_{interface}"
            rules = [f"add {table}", f"delete {table}"]
            if fault == "silent":
                hook = f'type filter hook ingress device "{interface}" priority 0; policy drop;'
                rules.append(f"{table} {{ chain ingress {{ {hook} }}; }}")
            if fault == "down":
                _ip([f"link set {interface} down"])
            feed([tool("nft"), "-f", "-"], rules)
            if fault != "down":
                _ip([f"link set {interface} up"])

        self.in_each([a, b], set_end)

    def in_each(self, nodes: Sequence[str], work: Callable[[str], None]) -> None:
        """Call `work` inside each node's namespace, on threads that end afterwards.

        That spares `ip -netns` its copy of the mount table, which grows with each namespace.
        """
        libc = ctypes.CDLL(None, use_errno=True)

        def visit(node: str) -> None:
            try:
                with (NAMESPACES / self.namespace(node)).open("rb") as namespace:
                    if libc.setns(namespace.fileno(), CLONE_NEWNET):
                        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
                work(node)
            except OSError as error:
                raise ClusterError(f"cannot set up {self.namespace(node)}: {error}") from None

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(visit, nodes))


def need_root(proc: Path = Path("/proc")) -> None:
    if sys.platform != "linux":
        raise ClusterError("the netns backend needs Linux; use --backend process")
    status = (proc / "self/status").read_text()
    if int(status.partition("CapEff:")[2].split()[0], 16) & CAPABILITIES != CAPABILITIES:
        raise ClusterError(
            "the netns backend needs root (CAP_NET_ADMIN and CAP_SYS_ADMIN). "
            "Run this with sudo, or use --backend process."
        )


def tool(name: str) -> str:
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        raise ClusterError(f"the netns backend needs `{name}`; install {PACKAGES[name]}")
    return path


def need_limit(proc: Path, name: str, count: int, what: str) -> None:
    try:
        limit = int((proc / "sys" / name.replace(".", "/")).read_text())
    except OSError:  # a container does not see its host's limits
        return
    if limit < count:
        raise ClusterError(
            f"this network needs about {count} {what} and the kernel allows {limit}. "
            f"Raise that with `sysctl -w {name}={2 * count}`."
        )


def _set_sysctls(node: str) -> None:
    for name, value in SYSCTLS.items():
        with open(f"/proc/sys/net/{name}", "wb", buffering=0) as setting:
            setting.write(b"%d" % value)


def _ip(lines: Iterable[str]) -> None:
    feed([tool("ip"), "-batch", "-"], lines)


def feed(command: list[str], lines: Iterable[str]) -> None:
    # The tool inherits the lab's lock, and Ctrl-C does not stop it half way.
    result = subprocess.run(
        command,
        input="".join(f"{line}\n" for line in lines),
        text=True,
        capture_output=True,
        close_fds=False,
        process_group=0,
    )
    if result.returncode:
        cause = " ".join(result.stderr.split()) or f"exit status {result.returncode}"
        raise ClusterError(f"{Path(command[0]).name} failed: {cause}")
