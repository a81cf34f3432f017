from pathlib import Path
from random import Random

import pytest

from tests.protocol.fuzz import TARGETS

FOUND = sorted((Path(__file__).parent / "found").iterdir())


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.name)
def test_what_the_fuzzer_found(path):
    for target in TARGETS.values():
        target(path.read_bytes())


def test_random_scripts():
    rng = Random(1)
    for _ in range(300):
        TARGETS["node"](rng.randbytes(600))
