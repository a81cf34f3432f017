from pathlib import Path
from random import Random

from tests.protocol.fuzz import TARGETS
from tests.protocol.rig import deliver, exact, settled


def test_what_the_fuzzer_found():
    lines = (Path(__file__).parent / "corpus.txt").read_text().splitlines()[1:]
    simulation = settled()
    for data in map(bytes.fromhex, lines):
        for target in TARGETS.values():
            target(data)
        node = deliver(simulation, "a", "b", data)
    assert node.journal.counters["malformed"] > 20
    assert exact(simulation).seconds == 0


def test_random_scripts():
    rng = Random(1)
    for _ in range(150):
        TARGETS["node"](rng.randbytes(600))
