# ruff: noqa: F811 (the fixture is imported)

from pathlib import Path

from cluster.lab.lab import BLOCKS_FILE
from cluster.reference import BlockCache, reference
from cluster.topology import load_topology
from tests.lab.helpers import cli  # noqa: F401


def test_a_lab_keeps_its_blocks_between_commands(cli):
    Path("ring.edges").write_text("a b\nb c\nc a\nc d\n")
    cli("up", "ring.edges", "--hello=0.2")
    cli("verify")
    path = cli.state / "ring" / BLOCKS_FILE
    cache = BlockCache.read(path)
    reference(load_topology("ring.edges"), cache=cache)
    assert (cache.computed, cache.reused) == (0, 1)

    written = path.stat().st_mtime_ns
    cli("cost", "c", "d", "4", "--verify")
    assert path.stat().st_mtime_ns == written  # no block was solved
    cli("down")
    assert not path.parent.exists()
