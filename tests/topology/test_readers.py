import bz2
import gzip
import io
import json
import subprocess
import sys

import pytest

from cluster.errors import InputError
from cluster.topology import load_topology, source
from meshnode.cost import UNIT


def costs(topology):
    return {(a, b): c / UNIT for a, row in topology.costs.items() for b, c in row.items()}


def graphml(body, default="undirected"):
    return (
        '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
        '<key id="w" for="edge" attr.name="Weight"><default>7</default></key>'
        '<key id="l" for="node" attr.name="label"/>\n'
        f'<graph edgedefault="{default}">\n{body}</graph></graphml>'
    )


def netjson(links, nodes=()):
    return json.dumps({"type": "NetworkGraph", "nodes": nodes, "links": links}, indent=1)


CLEAN = "a b 1.5\nb é 2\n"
SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "fenced": f"```text\n{CLEAN}```\n",
    "markdown table": "| From | To | Cost |\n|---|---|--:|\n| a | b | 1.5 |\n| b | é | 2 |\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "comments": "# x, y\n\na b 1.5 # one, two\nb é 2 #three\n",
    "tabs and spaces": "a\tb\t1.5\nb é 2\n",
    "decimal comma": "a b 1,5\nb é 2\n",
    "semicolons": "My mesh;;\n;;\nFROM;TO;Cost\na;b;1,5\n\nb;é;2\n",
    "reordered": 'weight,note,target,source\n1.5,"x, y",b,a\n2,,é,b\n',
    "empty column": ",a,b,1.5\n,b,é,2\n",
    "own header": "left\tright\tcost\na\tb\t1.5\nb\té\t2\n",
    "networkx": "a b {'weight': 1.5, 'kind': 'x'}\nb é {'weight': 2}\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_network(load, form):
    expected = {("a", "b"): 1.5, ("b", "a"): 1.5, ("b", "é"): 2, ("é", "b"): 2}
    assert costs(load(SAVED[form])) == expected


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ('"New York" Boston\n', ["New York", "Boston"]),
        ("New York\tBoston\n", ["New York", "Boston"]),
        ("Room #3,Room #4\n", ["Room #3", "Room #4"]),
        ("1 01\nalone # comment\n", ["1", "01", "alone"]),
        ("source target\ntarget c\n", ["source", "target", "c"]),
        ("source target\na b\n", ["a", "b"]),
        ("Node 1,Node 2\na,b\n", ["a", "b"]),
        ("node1 node2\nnode3 node4\n", ["node1", "node2", "node3", "node4"]),
        ("[red]a <b>\n", ["[red]a", "<b>"]),
    ],
)
def test_names(load, text, nodes):
    assert load(text).nodes == nodes


def test_one_notice_tells_what_was_normalised(load):
    topology = load("a b 3\nb a 2\na b 4\nc c 0\n")
    assert costs(topology) == {("a", "b"): 2, ("b", "a"): 2}
    assert topology.nodes == ["a", "b", "c"]
    assert topology.notices == ["merged 2 repeated links (kept the cheapest); dropped 1 self-loop"]


@pytest.mark.parametrize("cost", ["1,250.25", "1.250,25", "1\xa0250,25"])
def test_thousands_beside_a_decimal_mark(load, cost):
    assert costs(load(f"from;to;cost\na;b;{cost}\n"))["a", "b"] == 1250.25


def test_a_possible_title_without_a_header_is_pointed_out(load):
    assert "line 1 as data; if it is a title" in load("My mesh\na b 1\nb c 2\n").notices[0]


def test_comments_above_json(load):
    assert load("// saved today\n" + netjson([{"source": 1, "target": 2}])).link_count == 1


DIRECTED = [("a", "b", 3), ("b", "a", 5), ("b", "c", 2)]


@pytest.mark.parametrize(
    "text",
    [
        "# directed\n" + "".join(f"{a} {b} {c}\n" for a, b, c in DIRECTED),
        netjson([{"source": a, "target": b, "cost": c} for a, b, c in DIRECTED]),
        graphml(
            "".join(
                f'<edge source="{a}" target="{b}"><data key="w">{c}</data></edge>'
                for a, b, c in DIRECTED
            ),
            "directed",
        ),
    ],
)
def test_cost_per_direction(load, text):
    assert costs(load(text)) == {("a", "b"): 3, ("b", "a"): 5, ("b", "c"): 2, ("c", "b"): 2}


def test_choosing_the_cost(load):
    text = "source,target,wieght\na,b,4\n"
    assert "'wieght'" in load(text).notices[0]
    assert load(text, cost="Wieght").costs["a"]["b"] == 4 * UNIT
    assert load("a b -4\n", cost="hops").costs["a"]["b"] == UNIT
    with pytest.raises(InputError, match=r"'etx'.*'wieght'"):
        load(text, cost="etx")


def test_graphml_labels_defaults_and_declared_encoding(load):
    body = '<node id="a"><data key="l">Łódź &amp;\nco</data></node><edge source="a" target="b"/>'
    text = '<?xml version="1.0" encoding="ISO-8859-2"?>' + graphml(body)
    topology = load(text.encode("iso-8859-2"))
    assert topology.labels == {"a": "Łódź & co"}
    assert topology.costs["b"] == {"a": 7 * UNIT}
    assert topology.notices == ["added 1 node named only by links"]


def test_netjson_aliases_and_numeric_ids(load):
    nodes = [{"id": 1, "label": "One"}, {"id": "b", "local_addresses": ["b2"]}]
    topology = load(netjson([{"source": "1", "target": "b2", "cost": "2"}], nodes))
    assert costs(topology) == {("1", "b"): 2, ("b", "1"): 2}
    assert topology.labels == {"1": "One"}


BAD = [
    ("", "no nodes"),
    ("a b\n\nb c 0\n", "line 3: cost '0' must be greater"),
    ("a b 1\nb c fast\n", "line 2: cost 'fast' is not a number"),
    ("a b inf\n", "line 1: cost 'inf' is above"),
    ("a b nan\n", "line 1: cost 'nan' is not a number"),
    ("a b 1,234\n", "line 1: '1,234' is ambiguous"),
    ("target,cost\nb,2\n", "line 1: the header names one end"),
    ("Москва b".encode("cp1251"), "code page is unclear"),
    ("a b 1 2\n", "line 1: 4 columns"),
    ("a b\x1b[2J\n", "line 1: .* cannot be printed"),
    ("a,b\n,c\n", "line 2: a node id cannot be empty"),
    (b"PK\x03\x04\x00\x00\x08\x81binary", "not a text file"),
    (gzip.compress(b"a b")[:-5], "damaged gzip"),
    ("name: x\nnodes:\n  - a\n", "not in a known format .*dot, edgelist, .*--input-format"),
    ("*Vertices 2\n1 a\n", "not in a known format"),
    ("This is a letter to you.\n", "6 columns.*not in a known format"),
    ("Our mesh:\n```\na b\n```\n", "line 2: a Markdown fence"),
    ("é b\n".encode() + b"c d\xff\n", "line 2: byte 0xFF is not UTF-8"),
    (bz2.compress(b"a b")[:-5], "damaged bzip2"),
    ('{"a": 1}', "not in a known format"),
    ('{"type":\n}', "line 2: not valid JSON"),
    ("[" * 100 + "]" * 100, "nested deeper"),
    ("[" * 100_000, "nested deeper"),
    ('{"type": "NetworkGraph", "nodes": []}', "'links' must be present"),
    (netjson([{"source": 1, "target": 2}, {"source": 2, "target": 3, "cost": -1}]), "line 9: cost"),
    (netjson([{"source": [], "target": 2}]), "line 5: a node id must be text"),
    (graphml('<edge source="a"/>'), "line 4: a node id is missing"),
    (graphml("<node>"), "line 4: not valid XML"),
    (graphml("<a>" * 100), "nested deeper"),
    ('<!DOCTYPE g [<!ENTITY e "x">]>' + graphml('<node id="&e;"/>'), "line 1: XML entities"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input_names_file_place_and_cause(load, tmp_path, content, message):
    with pytest.raises(InputError, match=message) as caught:
        load(content)
    assert str(caught.value).startswith(str(tmp_path / "net"))


@pytest.mark.parametrize("packer", [gzip, bz2])
def test_size_limit_holds_after_unpacking(load, monkeypatch, packer):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        load(packer.compress(b"a b\n" * 1000))


def test_unreadable_paths(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_topology(str(tmp_path / "absent"))
    with pytest.raises(InputError, match="cannot read it"):
        load_topology(str(tmp_path))


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"a b\n")))
    assert list(load_topology("-").links()) == [("a", "b")]


def test_importing_the_package_loads_no_parser():
    code = "import sys, cluster.topology; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"networkx", "pyexpat", "cluster.topology.readers"}.intersection(modules)
