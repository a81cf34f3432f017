"""Nodes in network namespaces that a test wires by hand."""

import json
import os
import subprocess
import sys
from itertools import count

from meshnode.client import ask
from meshnode.errors import NodeError


class Hosts:
    def __init__(self, folder):
        self.folder, self.made, self.nodes = folder, [], {}
        self._indexes = count(100)

    def space(self, host):
        name = f"meshtest{os.getpid()}-{host}"
        if name not in self.made:
            subprocess.run(["ip", "netns", "add", name], check=True)
            self.made.append(name)
            self.ip(host, "link set lo up")
            self.run(
                host,
                "sh",
                "-c",
                "cd /proc/sys/net; echo 0 >ipv6/conf/default/accept_dad;"
                "echo 1 >ipv6/conf/all/forwarding; echo 1 >ipv4/ip_forward",
            )
        return name

    def run(self, host, *command):
        command = ["ip", "netns", "exec", self.space(host), *command]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def ip(self, host, *lines):
        command = ["ip", "-n", self.space(host), "-batch", "-"]
        subprocess.run(command, input="\n".join(lines) + "\n", text=True, check=True)

    def wire(self, a, here, b, there):
        """The kernel tells of a carrier up to a second late if both ends have the same index."""
        ends = [f"name {name} index {next(self._indexes)}" for name in (here, there)]
        self.ip(a, f"link add {ends[0]} type veth peer {ends[1]} netns {self.space(b)}")
        self.ip(a, f"link set dev {here} up")
        self.ip(b, f"link set dev {there} up")

    def share(self, hosts, name):
        """Give each host an interface of this name on one bridge."""
        self.ip("hub", "link add name air type bridge mcast_snooping 0", "link set air up")
        for host in hosts:
            self.wire(host, name, "hub", f"to-{host}")
            self.ip("hub", f"link set to-{host} master air")

    def start(self, host, flags, program=("-m", "meshnode"), **options):
        command = ["ip", "netns", "exec", self.space(host), sys.executable, *program]
        command += ["start", f"--id={host}", f"--control={self.folder / host}", *flags.split()]
        self.nodes[host] = subprocess.Popen(command, **options)

    def started(self):
        return all("id" in self.status(host) for host in self.nodes)

    def ping(self, host, *arguments, wait=0.3):
        """Whether one ping is answered. Give it a long `wait` if it will not be tried again."""
        try:
            return bool(self.run(host, "ping", "-c1", f"-W{wait}", *arguments))
        except subprocess.CalledProcessError:
            return False

    def tell(self, host, command, **fields):
        return ask(str(self.folder / host), {"command": command, **fields})

    def status(self, host):
        try:
            return self.tell(host, "status")
        except NodeError:
            return {"neighbours": {}, "routes": {}, "warnings": [], "network": {}}

    def link(self, host, neighbour):
        """Return the status of the first link to the neighbour, or {}."""
        return self.status(host)["neighbours"].get(neighbour, {"links": [{}]})["links"][0]

    def links(self, host):
        neighbours = self.status(host)["neighbours"]
        return {key: sorted(k["interface"] for k in n["links"]) for key, n in neighbours.items()}

    def routes(self, host, protocol="109"):
        """Return the devices of each kernel route."""
        return {
            route["dst"]: sorted(hop["dev"] for hop in route.get("nexthops", [route]))
            for family in ("-4", "-6")
            for route in json.loads(
                self.run(host, "ip", "-j", family, "route", "show", "proto", protocol) or "[]"
            )
            if "type" not in route  # such as unreachable
        }
