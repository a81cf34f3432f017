from pathlib import Path
from random import Random

from meshnode.protocol.session import records
from meshnode.protocol.session.measured import Radio
from tests.protocol.fuzz import TARGETS, Script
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


def test_scripts_make_valid_records_of_every_type():
    script = Script(Random(1).randbytes(60_000))
    made = [script.record() for _ in range(5000)]
    assert {r[0] for r in made if records.VALID[r[0]](r)} == records.VALID.keys()


def test_random_scripts(monkeypatch):
    rng, hear, taken = Random(1), Radio.hear_beacon, []
    monkeypatch.setattr(
        Radio, "hear_beacon", lambda *given: taken.append(hear(*given)) or taken[-1]
    )
    for _ in range(150):
        TARGETS["node"](rng.randbytes(600))
    assert any(taken), "no beacon got as far as a link"
