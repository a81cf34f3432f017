import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.model.faults import FailNode
from cluster.reference import FIELDS
from meshnode.protocol import Settings
from meshnode.protocol.metrics.table import METRICS, VERIFIED
from meshnode.protocol.session import wire
from meshnode.protocol.summaries.summary import decode_summary
from tests.protocol.rig import settled

ROOT = Path(__file__).resolve().parents[2]
RELEASED_SCORES = (2, 1.0, 1.0, 1.0, 0.25, 4, 2, "b", 0.0, None)

TRY_IT = """
import json
from cluster.sim import Simulation
from cluster.sim.verify import verify
from cluster.report.document import run_document
from cluster.report.metrics import available
from cluster.topology import load_topology
from meshnode.protocol.status import status
from meshnode.runtime.prometheus import exposition

simulation = Simulation(load_topology("star:4"))
verdict = verify(simulation, 10)
seen = [status(node, simulation.now) for node in simulation.nodes().values()]
nodes = run_document(verdict, simulation.topology)["nodes"]
print(json.dumps({
    "wrong": sorted({mismatch.field for mismatch in verdict.mismatches}),
    "views": [sorted(row["leaves"] for row in each["network"].values()) for each in seen],
    "prometheus": "meshnode_leaves " in exposition(seen[0]),
    "reported": "leaves" in available(nodes),
}))
"""


def with_the_metric_of_the_docs(folder, spoil=lambda code: code):
    """Follow docs/architecture.md in a copy of the source."""
    for package in ("meshnode", "cluster"):
        shutil.copytree(ROOT / package, folder / package)
    page = (ROOT / "docs/architecture.md").read_text()
    own_file, entry, reference = re.findall(r"```(?:python)?\n(.*?)```", page, re.S)[:3]
    (folder / "meshnode/protocol/metrics/leaves.py").write_text(spoil(own_file))
    table = folder / "meshnode/protocol/metrics/table.py"
    text = table.read_text().replace("\n]\n", f"\n{entry}]\n", 1)
    table.write_text(text.replace("metrics import ", "metrics import leaves, ", 1))
    expected = folder / "cluster/reference/expected.py"
    expected.write_text(expected.read_text().replace("\n}\n", f"\n{reference}}}\n", 1))
    done = subprocess.run([sys.executable, "-c", TRY_IT], cwd=folder, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def test_a_new_metric_is_a_file_a_reference_and_an_entry(tmp_path):
    seen = with_the_metric_of_the_docs(tmp_path)
    leaves = len(seen["views"]) - 1
    views = [[0] * leaves + [leaves]] * (leaves + 1)
    assert seen == {"wrong": [], "views": views, "prometheus": True, "reported": True}


def test_a_wrong_new_metric_is_caught(tmp_path):
    seen = with_the_metric_of_the_docs(tmp_path, lambda code: code.replace("== 1", "== 2"))
    assert "leaves" in seen["wrong"]


def test_each_verified_metric_has_a_reference_and_each_metric_a_definition():
    assert {metric.name for metric in VERIFIED} == {*FIELDS, "gateway_load"}
    page = (ROOT / "docs/metrics.md").read_text()
    assert [metric.name for metric in METRICS if f"`{metric.name}`" not in page] == []


@pytest.mark.parametrize("more", [(), (None,) * 9 + ("from a later release", [1])])
def test_a_summary_may_have_fewer_or_more_scores_than_this_release(more):
    body = wire.pack(((), 1.0, RELEASED_SCORES + more, None))
    fields = decode_summary(body).scores.fields()
    assert (fields["lbc"], fields["role"]) == (0.25, "critical")
    assert more or list(fields) == [metric.name for metric in METRICS[:12]]


@pytest.mark.parametrize("debug", [False, True])
def test_debug_lines_tell_of_routes_and_probes(debug):
    simulation, lines = settled(settings=lambda key: Settings(key, debug=debug)), []
    simulation.on_event = lambda host, event: lines.append((host.id, *event))
    simulation.apply(FailNode("c"))
    simulation.run(10)
    assert (("a", "debug", "no route to 'c'") in lines) == debug
    assert any(text.startswith("probing 'c'") for _, _, text in lines) == debug
