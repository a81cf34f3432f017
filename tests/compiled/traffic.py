"""Print a digest of all that seeded nodes send, on whichever core is on the path.

    python tests/compiled/traffic.py SEEDS SCRIPTS

The first are seeds of the campaign, and the second random scripts of the fuzzer.
"""

import json
import sys
from hashlib import sha256
from pathlib import Path
from random import Random

from cluster.sim.campaign import run_seed
from meshnode.core import COMPILED


def campaign(seed):
    sent = []

    def listen(simulation):
        send = simulation._send  # the campaign's own checks take over `on_send`

        def record(host, data, wire, multicast=False):
            sent.append((simulation.now, host.id, wire.to.id, data))
            send(host, data, wire, multicast)

        simulation._send = record

    return {"failure": run_seed(seed, prepare=listen), **digest(sent)}


def fuzzed(scripts):
    sys.path.append(str(Path(__file__).parents[2]))
    from tests.protocol import fuzz

    rng, sent, check = Random(1), [], fuzz.decode_all
    fuzz.decode_all = lambda data: (sent.append(data), check(data))
    for _ in range(scripts):
        fuzz.node(rng.randbytes(600))
    return digest(sent)


def digest(sent):
    return {"datagrams": len(sent), "digest": sha256(repr(sent).encode()).hexdigest()}


if __name__ == "__main__":
    seeds, scripts = map(int, sys.argv[1:])
    runs = {"campaign": list(map(campaign, range(seeds))), "fuzzed": fuzzed(scripts)}
    print(json.dumps({"compiled": COMPILED, **runs}))
