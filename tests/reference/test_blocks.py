"""The block heuristic against plain Brandes, and its cache."""

import json
import random
import subprocess
import sys
import zlib

import networkx as nx
import pytest

from cluster.reference import BlockCache, inside, inside_arrays, reference, steps
from cluster.reference.puzis import by_blocks
from meshnode.cost import MAX_COST
from tests.analysis.graphs import random_graph, topology_of
from tests.reference.helpers import network

TWO_RINGS = "a b, b c, c d, d a, d e, e f, f g 2, g e"


def assert_same(topology, cache, traffic=None):
    plain = reference(topology, traffic=traffic)
    blocks = reference(topology, traffic=traffic, cache=cache)
    for node in topology.costs:
        for field in ("load", "betweenness", "bridging"):
            right = pytest.approx(plain.nodes[node][field], rel=1e-11, abs=1e-11)
            assert blocks.nodes[node][field] == right
        assert blocks.routes(node) == plain.routes(node)
    return plain


def assert_same_without_distances(plain, cache=None):
    result = by_blocks(plain.neighbours, plain.traffic, cache=cache, links=True)
    for node, values in plain.nodes.items():
        found = result.betweenness[node], result.load[node]
        assert found == pytest.approx((values["betweenness"], values["load"]), rel=1e-11, abs=1e-11)
        assert result.sent[node] == pytest.approx(plain.load_sent[node], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(
    ("small", "dense"), [(0, 0), (0, 1000), (1000, 0)], ids=["search", "dense", "loops"]
)
@pytest.mark.parametrize(
    "costs", [(1,), (1, 2, 3), (1, 40, 900)], ids=["hops", "each way", "far apart"]
)
def test_blocks_equal_brandes(monkeypatch, small, dense, costs):
    monkeypatch.setattr(inside, "SMALL", small)
    monkeypatch.setattr(steps, "DENSE", dense)
    for seed in range(40):
        rng = random.Random(seed)
        topology = topology_of(random_graph(seed, 20 if seed % 4 else 50), rng, costs)
        traffic = {node: rng.choice([0, 0.5, 1, 7]) for node in topology.costs}
        plain = assert_same(topology, BlockCache(), traffic if seed % 3 else None)
        assert_same_without_distances(plain)


@pytest.mark.parametrize("batch", [1, 10**6], ids=["three batches", "one batch"])
@pytest.mark.parametrize("costs", [(1,), (1, 2, 3)], ids=["hops", "each way"])
def test_a_block_of_more_destinations_than_a_word(monkeypatch, batch, costs):
    monkeypatch.setattr(inside_arrays, "BATCH", batch)
    topology = topology_of(nx.barabasi_albert_graph(160, 2, seed=1), random.Random(1), costs)
    assert_same_without_distances(assert_same(topology, BlockCache(), {"3": 1e9, "7": 1e-3}))


@pytest.fixture(params=["arrays", "compiled"])
def solver(request, monkeypatch):
    if request.param == "arrays":
        return lambda problem: inside_arrays.solve_with_arrays(problem, False)
    pytest.importorskip("numba")
    from cluster.reference.inside_compiled import solve_compiled

    monkeypatch.setattr(inside, "SMALL", 0)
    monkeypatch.setattr(inside, "LARGE", 0)
    monkeypatch.setattr(inside_arrays, "solve_with_arrays", None)
    return solve_compiled


@pytest.mark.parametrize("solver", ["compiled"], indirect=True)
@pytest.mark.parametrize("costs", [(1,), (1, 2, 3)], ids=["hops", "each way"])
def test_compiled_blocks_equal_brandes(solver, costs):
    for seed in range(20):
        rng = random.Random(seed)
        topology = topology_of(random_graph(seed, 30), rng, costs)
        traffic = {node: rng.choice([0, 0.5, 1, 7]) for node in topology.costs}
        assert_same_without_distances(reference(topology, traffic=traffic))


def test_a_large_block_needs_no_numba(monkeypatch):
    monkeypatch.setattr(inside, "LARGE", 0)
    monkeypatch.setitem(sys.modules, "numba", None)
    monkeypatch.delitem(sys.modules, "cluster.reference.inside_compiled", raising=False)
    assert_same_without_distances(reference(topology_of(nx.cycle_graph(20))))


def test_more_than_2_to_the_64_paths(solver):
    layers = nx.Graph(((n, i), (n + 1, j)) for n in range(45) for i in range(3) for j in range(3))
    topology = topology_of(nx.convert_node_labels_to_integers(layers))
    assert_same_without_distances(reference(topology))


def test_a_cached_block_without_link_loads_is_solved_again_when_they_are_wanted(tmp_path):
    path, topology, cache = tmp_path / "blocks", network(TWO_RINGS), BlockCache()
    plain = assert_same(topology, cache)
    cache.write(path)
    document = json.loads(zlib.decompress(path.read_bytes()))
    for block in document["blocks"].values():
        del block["sent"]
    path.write_bytes(zlib.compress(json.dumps(document).encode()))
    cache = BlockCache.read(path)
    for computed in 2, 0:
        assert_same_without_distances(plain, cache)
        assert cache.computed == computed


def test_a_deep_chain_needs_no_recursion():
    result = by_blocks(topology_of(nx.path_graph(5001)).costs)
    assert result.betweenness["2500"] == 2500**2


def test_too_many_paths_are_detected(monkeypatch, solver):
    layers = nx.Graph(((n, i), (n + 1, j)) for n in range(1030) for i in (0, 1) for j in (0, 1))
    layers = nx.convert_node_labels_to_integers(layers)
    paths = inside.Problem([[(n, 1) for n in layers[v]] for v in layers], [1] * len(layers), None)
    monkeypatch.setattr(inside_arrays, "BATCH", 1)
    with pytest.raises(FloatingPointError):
        solver(paths)


def test_long_distances_are_left_to_integers(monkeypatch):
    monkeypatch.setattr(inside, "SMALL", 0)
    cost = 5000 * MAX_COST
    ring = [[((v - 1) % 4, cost), ((v + 1) % 4, cost)] for v in range(4)]
    solution = inside.solve(inside.Problem(ring, [1] * 4, None), True)
    assert solution.distances[0] == [0, cost, 2 * cost, cost]


def test_only_affected_blocks_are_solved_again():
    topology, cache = network(TWO_RINGS), BlockCache()
    steps = [
        (lambda: None, 2, 0),
        (lambda: None, 0, 2),
        (lambda: topology.add_link("a", "b", 5, 7), 1, 1),
        (lambda: topology.add_link("d", "e", 3), 0, 2),  # a bridge
        (lambda: topology.add_link("g", "leaf", 1), 2, 0),  # changes both rings' weights
        (lambda: topology.remove_link("b", "c"), 0, 1),
    ]
    for change, computed, reused in steps:
        change()
        assert_same(topology, cache)
        assert (cache.computed, cache.reused) == (computed, reused)


def test_a_cache_stays_right_through_random_changes():
    rng, cache = random.Random(1), BlockCache()
    topology = topology_of(nx.barbell_graph(4, 3))
    for _ in range(100):
        a, b = rng.sample(topology.nodes, 2)
        if rng.random() < 0.5 and topology.link_count:
            topology.remove_link(*rng.choice(list(topology.links())))
        else:
            topology.add_link(a, b, rng.randint(1, 2), rng.randint(1, 2))
        assert_same(topology, cache, {a: rng.choice([1, 1, 2])})


def test_the_file_is_reused_and_ignored_when_unreadable(tmp_path):
    path, topology, cache = tmp_path / "blocks", network(TWO_RINGS), BlockCache()
    assert_same(topology, cache)
    cache.write(path)
    cache.write(tmp_path / "gone" / "blocks")
    good = path.read_bytes()
    newer = json.loads(zlib.decompress(good)) | {"format": 2}
    flipped = good[:60] + bytes([good[60] ^ 1]) + good[61:]
    others = [zlib.compress(json.dumps(document).encode()) for document in (newer, [], {})]
    for content in [good, b"", good[:-3], flipped, *others]:
        path.write_bytes(content)
        cache = BlockCache.read(path)
        assert_same(topology, cache)
        assert cache.reused == (2 if content is good else 0)


def test_commands_start_without_the_numeric_libraries():
    code = (
        "import sys, cluster.cli, cluster.verify.collector, cluster.analysis; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"networkx", "numpy"}.isdisjoint(loaded)
