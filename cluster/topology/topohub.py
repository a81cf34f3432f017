"""`topohub:NAME`: the networks that ship in the optional topohub package."""

import difflib
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from cluster.errors import InputError
from cluster.topology.model import Topology
from cluster.topology.readers import read
from cluster.topology.source import open_source


def load_topohub(spec: str, cost: str | None) -> Topology:
    """Load `topohub:GROUP/NAME`, in any letter case. A name that is unique needs no group."""
    package = find_spec("topohub")
    if package is None or package.origin is None:
        raise InputError(f"{spec}: this needs the topohub package; run `pip install topohub`")
    folder = Path(package.origin).parent / "data"
    files = {p.relative_to(folder).as_posix()[:-5]: p for p in folder.rglob("*.json")}
    name = spec.partition(":")[2].strip().casefold()
    found = sorted(key for key in files if f"/{key.casefold()}".endswith(f"/{name}"))
    if len(found) > 1:
        raise InputError(f"{spec}: {len(found)} networks have that name: {', '.join(found[:5])}")
    if not found:
        similar = difflib.get_close_matches(name, files, cutoff=0.4) or ["topozoo/Abilene"]
        raise InputError(f"{spec}: topohub has no such network; try {', '.join(similar)}")
    source = replace(open_source(str(files[found[0]])), name=spec)
    return replace(read(source, cost, "nodelink"), name=found[0])
