"""The release's protocol core inside today's simulator.

    cores.mix(simulation, {"1", "3"})            # before it first runs; `cores` is a fixture
    run_seed(seed, prepare=cores.mix_at_random)

Old and new nodes then share nothing but their addresses and the bytes of their datagrams.
"""

import re
import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location

from meshnode.protocol.session.auth import Keys

PACKAGE = "released_meshnode"
KEY = bytes(range(32))


class ReleasedCores:
    def __init__(self, released, folder):
        """Import the release's `meshnode` from a copy in `folder`, under another name."""
        for path in (released / "meshnode").rglob("*.py"):
            copy = folder / path.relative_to(released)
            copy.parent.mkdir(parents=True, exist_ok=True)
            text = re.sub(r"(?m)^( *(?:from|import) )meshnode\b", rf"\1{PACKAGE}", path.read_text())
            copy.write_text(text)
        spec = spec_from_file_location(PACKAGE, folder / "meshnode/__init__.py")
        sys.modules[PACKAGE] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[PACKAGE])
        self.protocol = self.module("protocol")

    def module(self, name):
        return import_module(f"{PACKAGE}.{name}")

    def is_old(self, node):
        return isinstance(node, self.protocol.Node)

    def mix(self, simulation, old):
        """Run the release on the hosts in `old`. A change to that set holds from a host's restart.

        A simulation that has keys gets `KEY` instead, so that each release signs with its own code.
        """
        make_new, new_status = simulation.make_node, simulation.status
        old_status = self.module("protocol.status").status
        if simulation.keys:
            simulation.keys = Keys([KEY])

        def make_node(key):
            if key not in old:
                return make_new(key)
            settings = _narrowed(simulation.settings(key), self.protocol.Settings)
            settings = settings._replace(timing=_narrowed(settings.timing, self.protocol.Timing))
            node = self.protocol.Node(settings, simulation.now, simulation.rng)
            node.keys = simulation.keys and self.module("protocol.auth").Keys([KEY])
            return node

        def status(node, now):
            return (old_status if self.is_old(node) else new_status)(node, now)

        simulation.make_node, simulation.status = make_node, status
        return simulation

    def mix_at_random(self, simulation):
        """Make at least one host old, and leave at least one new."""
        hosts, rng = list(simulation.hosts), simulation.rng
        return self.mix(simulation, set(rng.sample(hosts, rng.randint(1, len(hosts) - 1))))


def _narrowed(value, kind):
    return kind(*(getattr(value, name) for name in kind._fields))
