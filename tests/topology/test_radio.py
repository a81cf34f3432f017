"""Link qualities and types, as each format gives them."""

import json
from pathlib import Path

import networkx as nx
import pytest

from cluster.errors import InputError
from cluster.model.faults import Conditions, FailLink, FailNode
from cluster.model.record import FILE, Record
from cluster.model.settings import Settings
from cluster.topology import load_topology
from cluster.topology.radio import on_the_air
from cluster.topology.writers import write_graphml, write_netjson
from meshnode.cost import UNIT

ROOFTOPS = str(Path(__file__).resolve().parents[2] / "topologies/rooftops.edges")
A, B = "02:00:00:00:00:0a", "02:00:00:00:00:0b"


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "net").write_text(content if isinstance(content, str) else json.dumps(content))
        return load_topology(str(tmp_path / "net"))

    return load


def meshviewer(*links):
    nodes = [{"node_id": A}, {"node_id": B}]
    return {"nodes": nodes, "links": [{"source": A, "target": B, **link} for link in links]}


def netjson(metric, cost, **properties):
    link = {"source": A, "target": B, "cost": cost, "properties": properties}
    return {"type": "NetworkGraph", "metric": metric, "nodes": [], "links": [link]}


def batman(a, b, metric):
    return {"primary": a, "neighbors": [{"router": a, "neighbor": b, "metric": metric}]}


OLSR = {"lastHopIP": A, "destinationIP": B, "linkQuality": 0.8, "neighborLinkQuality": 0.5}
FILES = {
    "meshviewer": (meshviewer({"source_tq": 0.5, "target_tq": 0.8}), 0.5, 0.8),
    "a side that did not report": (meshviewer({"source_tq": 0, "target_tq": 0.8}), 0.8, 0.8),
    "parallel": (
        meshviewer({"source_tq": 0.6, "target_tq": 0.1}, {"source_tq": 0.5, "target_tq": 0.8}),
        0.5,
        0.8,
    ),
    "jsoninfo": ({"topology": [OLSR | {"tcEdgeCost": 2560}]}, 0.5, 0.8),
    "txtinfo": (f"Dest. IP\tLast hop IP\tLQ\tNLQ\tCost\n{B}\t{A}\t0.8\t0.5\t2.5\n", 0.5, 0.8),
    "old txtinfo": (f"Dest. IP\tLast hop IP\tLQ\tILQ\tETX\n{B}\t{A}\t0.5\t0.8\t2.5\n", 0.5, 0.8),
    "batman": ({"vis": [batman(A, B, "2.000"), batman(B, A, "1.250")]}, 0.5, 0.8),
    "batman's dot": (f'digraph {{ "{A}" -> "{B}" [label="4.0"] }}', 0.25, 0.25),
    "netjson etx": (netjson("etx_ff", 4), 0.5, 0.5),
    "netjson lq": (netjson("ETX", 2.5, link_quality=0.8, neighbor_link_quality=0.5), 0.5, 0.8),
    "netjson of hops": (netjson("hop", 4), None, None),
    "ethernet under olsr": (netjson("etx_ffeth", 0.1), None, None),
    "one column": (f"source,target,quality\n{A},{B},0.7\n", 0.7, 0.7),
    "a vpn": (meshviewer({"source_tq": 0.5, "target_tq": 0.8, "type": "vpn"}), None, None),
}


@pytest.mark.parametrize(("content", "forth", "back"), FILES.values(), ids=FILES)
def test_qualities_and_their_directions(load, content, forth, back):
    qualities = load(content).qualities
    assert (qualities.get((A, B)), qualities.get((B, A))) == (forth, back)


def test_a_wrong_quality_or_type_is_told(load):
    topology = load("source target quality_out link_type\na b 85 wirless\n")
    assert "ignored an unknown link_type on 1 link" in topology.notices[0]
    assert not topology.qualities and "ignored a quality on 1 link" in topology.notices[0]
    with pytest.raises(InputError, match="no link with a quality"):
        on_the_air(topology)


@pytest.mark.parametrize(
    ("word", "kind", "cost"), [("wifi", "wireless", 1), ("vpn", "tunnel", 2), ("other", "wired", 2)]
)
def test_only_a_radio_gives_up_the_cost_of_its_file(load, word, kind, cost):
    topology = load(meshviewer({"source_tq": 0.5, "target_tq": 0.5, "type": word}))
    assert topology.types == {(A, B): kind, (B, A): kind} and topology.costs[A][B] == 2 * UNIT
    topology.add_link("x", "y", UNIT)
    topology.qualities["x", "y"] = 1
    assert on_the_air(topology).costs[A][B] == cost * UNIT


@pytest.mark.parametrize("write", [write_netjson, write_graphml])
def test_writers_keep_them(load, write):
    topology = load_topology(ROOFTOPS)
    topology.costs["hall"]["tower"] = 3 * UNIT  # so that the link is written both ways
    again = load(write(topology, {}))
    assert (again.qualities, again.types) == (topology.qualities, topology.types)
    assert again.costs == topology.costs and not again.notices


def test_a_record_keeps_them_and_a_failure_takes_them_along(tmp_path):
    topology = load_topology(ROOFTOPS)
    Record(topology, Settings(radio=True), directory=tmp_path).save()
    record = Record.from_json(json.loads((tmp_path / FILE).read_text()), tmp_path)
    assert record.topology == topology and record.settings.radio
    conditions = Conditions()
    for change in FailNode("tower"), FailLink("hall", "school"):
        conditions.apply(change, topology)
    assert set(conditions.current(topology).qualities) == {("farm", "mill"), ("mill", "farm")}


def test_the_wifi_of_leipzig(shared):
    topology = load_topology(str(shared / "topologies/meshviewer-leipzig.json"))
    good = {way for way, quality in topology.qualities.items() if quality > 0.1}
    graph = nx.Graph([way for way in good if way[::-1] in good])
    largest = graph.subgraph(max(nx.connected_components(graph), key=len))
    assert (len(largest), largest.number_of_edges()) == (87, 196)
