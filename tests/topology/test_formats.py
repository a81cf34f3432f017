"""Each format as its producers write it."""

import json
import random

import igraph
import networkx as nx
import pytest

from cluster.errors import InputError
from meshnode.cost import UNIT

A, B, C, B2 = "10.0.0.1", "10.0.0.2", "10.0.0.3", "10.9.0.2"


def costs(topology):
    return {(a, b): c / UNIT for a, row in topology.costs.items() for b, c in row.items()}


def entries(keys, *rows):
    return [dict(zip(keys.split(), row, strict=False)) for row in rows]


def olsr(*values):
    rows = zip((A, B, B2, A), (B, A, C, C), values, strict=True)
    return entries("lastHopIP destinationIP tcEdgeCost", *rows)


MID = [{"main": {"ipAddress": B}, "aliases": [{"ipAddress": B2}]}]
OLD_MID = [{"ipAddress": B, "aliases": [{"alias": B2}]}]
TQ = entries("source target source_tq target_tq", (A, B, 0.5, 0.25), (B, C, 0, 0.8), (A, C, 0, 0))

# A to B costs 2, and 4 back. B to C costs 1.25, and is listed one way. A to C is dead or absent.
DUMPS = {
    "jsoninfo scaled": {"topology": olsr(2048, 4096, 1280, 4194304), "mid": MID},
    "jsoninfo plain": {"topology": olsr(2.0, 4.0, 1.25, 4096.0), "mid": MID},
    "jsoninfo through jq": {"topology": olsr(2, 4, 1.25, "INFINITE"), "mid": MID},
    "jsoninfo in data": {"data": [{"topology": olsr(2048, 4096, 1280, 4194304)}, {"mid": OLD_MID}]},
    "txtinfo": "HTTP/1.0 200 OK\nContent-type: text/plain\n\nTable: Topology\n"
    f"Dest. IP\tLast hop IP\tLQ\tNLQ\tCost\tVTime\n{B}\t{A}\t1\t1\t2.000\t9.1\n"
    f"{A}\t{B}\t1\t1\t4.000\t9.1\n{C}\t{B2}\t1\t1\t1.250\t9.1\n{C}\t{A}\t0\t0\tINFINITE\t9.1\n\n"
    f"Table: MID\nIP address\tAliases\n{B}\t10.8.0.2;{B2}\n",
    "old txtinfo": f"Table: Topology\nDestination IP Last hop IP LQ ILQ ETX\n{B} {A} 1 1 2.00\n"
    f"{A} {B} 1 1 4.00\n{C} {B} 1 1 1.25\n{C} {A} 0 0 0.00\n",
    "dot_draw": f'digraph topology\n{{\n"{A}" -> "{B}"[label="2.000"];\n"{B}" -> "{A}"[label="4"];'
    f'"{B}" -> "{C}"[label="1.25"];"{A}" -> "{C}"[label="INFINITE"];'
    f'"{A}" -> "0.0.0.0/0"[label="HNA"];"0.0.0.0/0"[shape=diamond];\n}}\n',
    "batadv-vis dot": f'digraph {{ "{A}" -> "{B2}" [label="2.000"]\n"{A}" -> "phone" [label="TT"]\n'
    f'subgraph "cluster_{B}" {{ "{B}"\n"{B2}" [peripheries=2] }}\n'
    f'"{B2}" -> "{A}" [label="4.000"]\n"{B}" -> "{C}" [label="1.250"] }}',
    "batadv-vis json": "\n".join(
        json.dumps(record)
        for record in (
            *entries("primary", [A], [B]),
            *entries("router neighbor label", (A, B2, "2.000"), (B2, A, "4"), (B, C, "1.250")),
            *entries("router gateway label", (A, "phone", "TT")),
            *entries("secondary of", (B2, B)),
        )
    ),
    "batadv-vis jsondoc": {
        "vis": entries(
            "primary neighbors secondary",
            (A, entries("router neighbor metric", (A, B2, "2.000"))),
            (B, entries("router neighbor metric", (B2, A, "4.000"), (B, C, "1.250")), [B2]),
        )
    },
    "olsrv2": {
        "type": "NetworkGraph",
        "protocol": "olsrv2",
        "nodes": entries("id properties", [A], [B], [C], ("net", {"type": "attached"})),
        "links": entries("source target cost", (A, B, 2), (B, A, 4), (B, C, 1.25), (C, "net", 1)),
    },
    "meshviewer": {"nodes": entries("node_id", [A], [B], [C]), "links": TQ},
    "meshnet-lab": {"links": TQ},
    "graph.json": {
        "batadv": {
            "directed": True,
            "nodes": entries("id node_id", ("mac", A), ("other", B), [C]),
            "links": entries("source target tq", (0, 1, 2), (1, 0, 4), (1, 2, 1.25)),
        }
    },
    "networkx 1": {
        "directed": True,
        "nodes": entries("id", [C], [B], [A]),
        "links": entries("source target weight", (2, 1, 2), (1, 2, 4), (1, 0, 1.25)),
    },
}


def text_of(content):
    return content if isinstance(content, str) else json.dumps(content, indent=1)


@pytest.mark.parametrize("name", DUMPS)
def test_costs_directions_aliases_and_dead_links(load, name):
    topology = load(text_of(DUMPS[name]))
    assert costs(topology) == {(A, B): 2, (B, A): 4, (B, C): 1.25, (C, B): 1.25}
    assert sorted(topology.nodes) == [A, B, C]
    assert "did not use" not in str(topology.notices)
    assert load(text_of(DUMPS[name]), cost="hops").link_count == 2


def test_the_notice_counts_dead_links(load):
    assert load(json.dumps({"links": TQ})).notices == [
        "dropped 1 dead link; kept 1 link dead one way only; took 1/quality as the cost"
    ]


def test_a_chosen_quality_is_inverted(load):
    assert costs(load("from,to,LQ\na,b,0.5\n", cost="lq"))["a", "b"] == 2


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
@pytest.mark.parametrize("key", ["links", "edges"])
def test_what_networkx_writes(load, kind, key):
    graph = kind()
    graph.add_weighted_edges_from([(2, 0, 3), (0, 2, 1.5), (0, 1, 2)])
    expected = {("2", "0"): 3 if kind is nx.DiGraph else 1.5, ("0", "2"): 1.5}
    expected |= {("0", "1"): 2, ("1", "0"): 2}
    assert costs(load(json.dumps(nx.node_link_data(graph, edges=key)))) == expected
    gml = load("\n".join(nx.generate_gml(graph)))
    name = {node: gml.labels.get(node, node) for node in gml.nodes}
    assert {(name[a], name[b]): cost for (a, b), cost in costs(gml).items()} == expected


@pytest.mark.parametrize("format", ["gml", "dot", "graphml"])
def test_what_igraph_writes(load, tmp_path, format):
    graph = igraph.Graph([(0, 1)], vertex_attrs={"label": ['R&D "x"', "b"]})
    graph.es["weight"] = [2.5]
    graph.write(str(tmp_path / "written"), format)
    topology = load((tmp_path / "written").read_bytes())
    assert list(costs(topology).values()) == [2.5, 2.5]
    assert list(topology.labels.values()) == ['R&D "x"', "b"]


def test_d3_names_ends_by_position(load):
    graph = {"nodes": entries("name", "a", "b"), "links": [{"source": 1, "target": 0, "value": 3}]}
    topology = load(json.dumps(graph))
    assert list(topology.links()) == [("a", "b")]
    assert "'value'" in topology.notices[0]


DOT = """/* a -- z */ strict graph "my net" {  // b -- z
# 1 "preprocessed"
  rankdir=LR; node [shape=box]; edge [weight=2]
  a:p:n -- b -- "c" + "d" [Cost=3, label="10"]
  subgraph cluster_x { edge [weight=5]; e -- f; label="x" }
  a -- { e; f }
  g [label=<<b>Old</b> &amp; mill>]; a [label="Two\\nlines"]
}"""


def test_the_dot_language(load):
    topology = load(DOT)
    assert {link: costs(topology)[link] for link in topology.links()} == {
        ("a", "b"): 3,
        ("b", "cd"): 3,
        ("e", "f"): 5,
        ("a", "e"): 2,
        ("a", "f"): 2,
    }
    assert topology.labels == {"a": "Two lines", "g": "Old & mill"}
    assert "'label'" in topology.notices[0]


def test_yed(load):
    topology = load(
        """<graphml xmlns:y="y"><key id="d" for="node"/><graph edgedefault="directed">
<node id="n0" yfiles.foldertype="group"><graph><node id="n0::n0"><data key="d"><y:ShapeNode>
<y:NodeLabel hasText="false"/><y:NodeLabel>Roof<y:LabelModel/></y:NodeLabel></y:ShapeNode></data>
</node></graph></node><node id="n1"/><edge source="n0::n0" target="n1"><data key="e">
<y:PolyLineEdge><y:EdgeLabel>3</y:EdgeLabel></y:PolyLineEdge></data></edge></graph></graphml>""",
        cost="label",
    )
    assert topology.costs == {"n0::n0": {"n1": 3 * UNIT}, "n1": {"n0::n0": 3 * UNIT}}
    assert topology.labels == {"n0::n0": "Roof"}


LAB = """name: lab
topology:
  nodes:
    no: &linux {kind: linux}
    010: *linux
    br: {kind: bridge}
    alone:
  links:
    - endpoints: [no:eth1, "010:eth1"]
      <<: &slow {vars: {cost: 4}}
    - type: veth
      mtu: 1500
      endpoints: [{node: no, interface: eth2}, {node: br, interface: p1}]
    - endpoints: ["no:eth3", "host:x"]
    - endpoints: ["mgmt-net:y", "010:eth3"]
    - {type: macvlan, endpoint: {node: no, interface: eth4}}
"""


def test_containerlab(load):
    topology = load(LAB)
    assert topology.nodes == ["no", "010", "br", "alone"]
    assert topology.costs["no"] == {"010": 4 * UNIT, "br": UNIT}
    assert "dropped 3 links out of the lab" in topology.notices[0]


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        ("1|2|-1\n2|3|0\n", 1),
        ("1|2|-1|bgp\n2|3|0|mlp\n", 1),
        ("# From\tTo\tRelationship\n1\t2\t2\n2\t3\t-1\n", 1),
        ("1|2|2\n2|3|1\n", 2),
    ],
)
def test_relationships_are_not_costs(load, text, cost):
    assert load(text).costs["2"] == {"1": cost * UNIT, "3": UNIT}


def test_a_named_format_overrides_detection(load):
    assert load("1 2 2\n", format="CAIDA").costs["1"] == {"2": UNIT}
    with pytest.raises(InputError, match="choose from: babeld, batman"):
        load("a b\n", format="pajek")


FORMATS = "batman caida containerlab dot gml graphml jsoninfo meshviewer netjson nodelink txtinfo"


@pytest.mark.parametrize("format", FORMATS.split())
def test_the_wrong_format_is_an_error(load, format):
    for text in ("a b\n", "[{}]", '{"a": 1}'):
        with pytest.raises(InputError):
            load(text, format=format)


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(9))
MERGES = "a0: &a0 {}\n" + "".join(f"a{i + 1}: &a{i + 1} {{<<: *a{i}}}\n" for i in range(99))
MANY = "{" + " ".join(map(str, range(1001))) + "}"
BAD = [
    ("graph {\na -- b [weight=-1]}", "line 2: cost '-1'"),
    ("graph {\na -- b", "line 2: not valid DOT: expected '}'"),
    ('graph {\na -- "b }', "line 2: .* never closed"),
    ("graph " + "{" * 10_000, "nested deeper"),
    (f"graph {{ {MANY} -- {MANY} }}", "limit of 1,000,000 edges"),
    ("graph [\nedge [ source 1 target 2 weight -1 ] ]", "line 2: cost '-1'"),
    ("graph [\nnode [ id 1 ", "line 2: .* never closed"),
    ("graph [ " + "a [ " * 10_000, "nested deeper"),
    (LAUGHS + LAB, "limit of 1,000,000 YAML values"),
    (MERGES + LAB, "nested deeper"),
    ("topology: " + "[" * 10_000, "nested deeper"),
    ("topology: &a [*a]", "alias must follow"),
    ("topology: !!python/name:math.pi", "line 1: YAML tags are not expanded"),
    (LAB + "    - endpoints: [a]\n", "line 17: a link needs"),
    ("Table: Links\n", "no Topology table"),
    ("Table: Topology\na b 1 1 fast\n", "line 2: cost 'fast'"),
    ('{"primary": "a"}\n{"router": ', "line 2: not a valid JSON object"),
    ('{"links": [\n{"source": 1, "target": 2, "source_tq": -1}]}', "line 2: source_tq '-1'"),
    ('{"batadv": {"nodes": [], "links": [{"source": 0}]}}', "not among the 0 nodes"),
    ('{"nodes": [{"nodeinfo": {}}]}', "nodes but no links"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_damage_never_gives_a_traceback(load):
    rng = random.Random(0)
    gml = 'graph [ node [ id 1 label "a" ] edge [ source 1 target 2 weight 2 ] ]'
    refused = 0
    for text in [*map(text_of, DUMPS.values()), DOT, LAB, gml] * 40:
        words = text.split(" ")
        index = rng.randrange(len(words))
        tail = "".join(c for c in words[index][-2:] if c in ",\n")
        words[index] = rng.choice(["null", "[]", "{}", "-1", '""', "true", "", "[[1]]"]) + tail
        try:
            load(" ".join(words))
        except InputError:
            refused += 1
    assert refused > 100
