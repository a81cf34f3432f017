"""Gateway load and the load on links: the reference, and what the collector makes of it."""

import asyncio
import json
from collections import Counter
from fractions import Fraction
from random import Random

import networkx as nx
import pytest

from cluster import launch
from cluster.errors import InputError
from cluster.model.faults import FailNode
from cluster.model.record import Record
from cluster.model.settings import Settings
from cluster.reference import BlockCache, reference
from cluster.sim import Simulation
from cluster.sim.campaign import random_topology
from cluster.verify.account import read_account
from cluster.verify.checks import check
from cluster.verify.survey import judge
from tests.protocol.rig import exact
from tests.reference.helpers import exact_status, network


def walked(topology, source, targets, amount):
    """List every path to a target, and follow the cheapest with exact fractions."""
    graph = nx.DiGraph({a: list(n) for a, n in topology.costs.items()})
    paths = [p for t in targets for p in nx.all_simple_paths(graph, source, t)]
    cost = [sum(topology.costs[a][b] for a, b in nx.utils.pairwise(p)) for p in paths]
    least = min(cost, default=0)
    best = [p for p, c in zip(paths, cost, strict=True) if c == least]
    on_links = Counter()
    for path in best:
        share = Fraction(amount)
        for place in range(1, len(path)):
            share /= len({p[place] for p in best if p[:place] == path[:place]})
        on_links.update(dict.fromkeys(nx.utils.pairwise(path), share))
    return on_links


@pytest.mark.parametrize("seed", range(30))
def test_against_brute_force(seed):
    rng = Random(seed)
    topology = random_topology(rng)
    nodes = topology.nodes
    topology.gateways = gateways = set(rng.sample(nodes, min(seed % 4, len(nodes))))
    traffic = {node: rng.choice((1.0, 0.0, 2.5)) for node in nodes}
    expected = reference(topology, traffic=traffic, cache=BlockCache() if seed % 3 else None)
    load, uplink = Counter(), Counter()
    for source in nodes:
        for target in set(nodes) - {source}:
            load.update(walked(topology, source, [target], traffic[source] / 2))
        if source not in gateways:
            uplink.update(walked(topology, source, gateways, traffic[source]))
    for a, near in topology.costs.items():
        assert expected.load_sent[a] == pytest.approx({b: float(load[a, b]) for b in near})
        sent = {b: float(uplink[a, b]) for b in near}
        assert expected.gateway_load_sent[a] == pytest.approx(sent)
        through = 0 if a in gateways else sum(uplink[b, a] for b in near)
        assert expected.gateway_load[a] == pytest.approx(float(through))


def chain():
    topology = network("a b, b c, c d", isolated="e")
    topology.gateways = {"a"}
    return topology


def test_each_wrong_amount_is_found():
    expected = reference(chain())
    status = exact_status("b", expected)
    assert check("b", status, expected, released=()) == []
    status["gateway_load"] = status["neighbours"]["a"]["gateway_load"] = None
    status["neighbours"]["c"]["load"] += 1
    del status["network"]["c"]["gateway_load"]
    wrong = {m.field: m.expected for m in check("b", status, expected, released={"e"})}
    assert wrong == {
        "gateway_load": 2,
        "neighbours[a].gateway_load": 3,
        "neighbours[c].load": 2,
        "network[c].gateway_load": 1,
    }


def test_beside_a_released_node_only_null_is_right():
    expected = reference(chain())
    wrong = check("b", exact_status("b", expected), expected, released={"d"})
    assert {mismatch.expected for mismatch in wrong} == {None}


def test_collect_learns_the_gateways_from_the_nodes():
    simulation = Simulation(chain())
    exact(simulation)
    statuses = {k: simulation.status(n, simulation.now) for k, n in simulation.nodes().items()}
    statuses["c"]["gateway_load"] = 0.0
    survey = judge({key: read_account(status) for key, status in statuses.items()})
    assert survey.topology.gateways == {"a"}
    assert [(m.node, m.field, m.expected) for m in survey.wrong] == [("c", "gateway_load", 1)]


def test_a_run_record_keeps_the_gateways(tmp_path):
    Record(chain(), Settings(), directory=tmp_path).save()
    record = Record.from_json(json.loads((tmp_path / "record.json").read_text()), tmp_path)
    assert record.conditions.current(record.topology).gateways == {"a"}
    record.conditions.apply(FailNode("a"), record.topology)
    assert record.conditions.current(record.topology).gateways == set()
    assert record.topology.gateways == {"a"}


@pytest.mark.parametrize("backend", ["sim", "process"])
def test_launch(backend):
    async def run(gateways):
        async with launch(network("a b, b c, c d"), backend, gateways=gateways) as mesh:
            await mesh.verify()
            return await mesh.status("b")

    assert asyncio.run(run(["a"]))["gateway_load"] == 2
    with pytest.raises(InputError, match="gateway: there is no node 'x'"):
        asyncio.run(run(["x"]))
