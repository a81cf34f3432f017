"""Keeps every released import path working after its module has moved.

An old path gives the very module that is at the new one, so classes compare equal and a patch of
either reaches both. A module that was split gives the names of all its parts.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "cluster.backends.addresses": "cluster.model.addresses",
    "cluster.backends.docker_engine": "cluster.containers.engine",
    "cluster.backends.docker_image": "cluster.containers.image",
    "cluster.backends.strays": "cluster.backends.orphans",
    "cluster.checks": "cluster.verify.checks",
    "cluster.collector": "cluster.verify.collector",
    "cluster.commands.look": "cluster.commands.inspection",
    "cluster.commands.terminal": "cluster.report.terminal",
    "cluster.export.containers": "cluster.containers.node",
    "cluster.gather": "cluster.verify",
    "cluster.gather.account": "cluster.verify.account",
    "cluster.gather.address": "cluster.verify.address",
    "cluster.gather.survey": "cluster.verify.survey",
    "cluster.lab.faults": "cluster.model.faults",
    "cluster.lab.record": "cluster.model.record",
    "cluster.lab.settings": "cluster.model.settings",
    "cluster.lab.store": "cluster.model.store",
    "cluster.report.live": "cluster.lab.live",
    "cluster.run": "cluster.lab.run cluster.signals",
    "meshnode.protocol.auth": "meshnode.protocol.session.auth",
    "meshnode.protocol.bridging": "meshnode.protocol.metrics.bridging",
    "meshnode.protocol.cutpoint": "meshnode.protocol.metrics.stranded",
    "meshnode.protocol.dance": "meshnode.protocol.metrics.dance",
    "meshnode.protocol.directory": "meshnode.protocol.summaries.directory",
    "meshnode.protocol.flows": "meshnode.protocol.routes.flows",
    "meshnode.protocol.following": "meshnode.protocol.routes.following",
    "meshnode.protocol.handshake": "meshnode.protocol.session.handshake",
    "meshnode.protocol.link": "meshnode.protocol.session.link",
    "meshnode.protocol.liveness": "meshnode.protocol.session.liveness",
    "meshnode.protocol.neighbourhood": "meshnode.protocol.metrics.two_hop",
    "meshnode.protocol.neighbours": "meshnode.protocol.session.neighbours",
    "meshnode.protocol.records": "meshnode.protocol.session.records",
    "meshnode.protocol.routing": "meshnode.protocol.routes.routing",
    "meshnode.protocol.sensing": "meshnode.protocol.session.sensing",
    "meshnode.protocol.summary": "meshnode.protocol.summaries.summary",
    "meshnode.protocol.sync": "meshnode.protocol.session.sync",
    "meshnode.protocol.wire": "meshnode.protocol.session.wire",
    "meshnode.runtime.follower": "meshnode.runtime.kernel.follower",
    "meshnode.runtime.installer": "meshnode.runtime.kernel.installer",
    "meshnode.runtime.interfaces": "meshnode.runtime.kernel.interfaces",
    "meshnode.runtime.metrics": "meshnode.runtime.prometheus",
    "meshnode.runtime.netlink": "meshnode.runtime.kernel.netlink",
}
"""Each old path, and the module or modules that hold its names now."""

PARENTS = {name.rpartition(".")[0] for name in MOVED}


class FormerParent(ModuleType):
    """A package that a module has left. `package.module` still gives it, with no import."""

    def __getattr__(self, name: str) -> ModuleType:
        if (path := f"{self.__name__}.{name}") in MOVED:
            return import_module(path)
        return super().__getattribute__(name)  # type: ignore[no-any-return]  # the usual error


class MovedModules:
    """A finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        parent = name.rpartition(".")[0]
        if parent in PARENTS and type(sys.modules.get(parent)) is ModuleType:
            sys.modules[parent].__class__ = FormerParent
        # Deriving from importlib.abc.Loader would load a megabyte into every daemon.
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        homes = [import_module(name) for name in MOVED[module.__name__].split()]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def install() -> None:
    # First in line, or the files of a moved package would be loaded again under their old names.
    sys.meta_path.insert(0, MovedModules())
