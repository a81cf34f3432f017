"""babeld beside nodes that each have flags of their own, which a lab cannot give them."""

import os
import secrets
from contextlib import ExitStack
from pathlib import Path

from benchmarks.race.contenders import meshnode
from cluster.backends import host
from cluster.backends.child import Child
from cluster.backends.daemons import babeld
from cluster.backends.following import differences, read_tables
from cluster.backends.wiring import Wiring
from meshnode.client import ask
from meshnode.errors import NodeError


class Beside(ExitStack):
    def __init__(self, topology):
        super().__init__()
        self.wiring = Wiring(topology, secrets.token_hex(4))
        self.children = {}

    def start(self, flags):
        self.wiring.check_host()
        self.folder = Path(self.enter_context(host.socket_directory()))
        self.callback(self.wiring.remove)
        self.callback(lambda: [(c.kill(), c.reap()) for cs in self.children.values() for c in cs])
        self.wiring.build()

        def launch(node):
            stem = self.stem(node)
            commands = babeld(self.wiring, node, stem)
            commands += meshnode(self.wiring, node, stem, "--follow-kernel", *flags(stem))
            self.children[node] = [Child(c, os.environ, stem.with_suffix(".log")) for c in commands]

        self.wiring.in_each(self.wiring.topology.nodes, launch)

    def stem(self, node):
        return self.folder / str(self.wiring.plan.numbers[node])

    def status(self, node):
        try:
            return ask(f"{self.stem(node)}.sock", {"command": "status"})
        except NodeError:
            return {}

    def agrees(self):
        topology = self.wiring.topology
        tables = read_tables(self.wiring, topology.nodes)
        return not list(differences(topology, tables, {n: self.status(n) for n in tables}))
