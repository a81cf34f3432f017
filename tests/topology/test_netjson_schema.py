"""What is written as NetJSON meets the constraints of the NetworkGraph schema at netjson.org."""

import json

import pytest

from cluster.topology import load_topology
from cluster.topology.writers import write_netjson


def check(item, required, optional):
    assert required.keys() <= item.keys()
    for name, kind in (required | optional).items():
        assert name not in item or (isinstance(item[name], kind) and item[name] is not True), name


@pytest.mark.parametrize("source", ["ring:4", "topologies/uphill.edges"])
def test_a_network_graph(source, request, monkeypatch):
    monkeypatch.chdir(request.config.rootpath)
    topology = load_topology(source)
    first = next(iter(topology.nodes))
    topology.labels[first] = "Church"
    graph = json.loads(write_netjson(topology, {first: {"load": 1.5, "lbc": None}}))

    required = dict.fromkeys(("type", "protocol", "version", "metric"), str)
    optional = dict.fromkeys(("revision", "router_id", "topology_id", "label"), str)
    check(graph, required | {"nodes": list, "links": list}, optional)
    assert graph["type"] == "NetworkGraph"
    for node in graph["nodes"]:
        check(node, {"id": str}, {"label": str, "local_addresses": list, "properties": dict})
    for link in graph["links"]:
        required = {"source": str, "target": str, "cost": int | float}
        check(link, required, {"cost_text": str, "properties": dict})
    for items in graph["nodes"], graph["links"]:
        assert len({json.dumps(item, sort_keys=True) for item in items}) == len(items) > 0
