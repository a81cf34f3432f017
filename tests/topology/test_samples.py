"""One small invented file for each kind that people have, and the variations within each kind."""

import io
import json
from pathlib import Path

import networkx as nx
import openpyxl
import pytest

from cluster.errors import InputError
from cluster.topology import load_topologies, load_topology
from cluster.topology.writers import write_graphml, write_netjson
from tests.topology.test_readers import costs

SAMPLES = Path(__file__).parent / "samples"
TREES = "alder birch 1, birch cedar 1"
LINKS = {
    "adjacency.csv": "0 1 7, 0 3 2, 1 2 3, 2 3 5",
    "bird-ospf-state.txt": "192.0.2.1 192.0.2.2 10 100, 192.0.2.2 192.0.2.3 20",
    "bmx6.json": "alder birch 1, birch cedar 2",
    "both-ways.csv": "alder birch 10 100, birch cedar 10",
    "count-lines.txt": "1 2 300, 2 3 450, 3 4 120, 4 1 800, 1 3 610",
    "count-pair.txt": "0 1 3, 1 2 4, 2 3 1, 3 0 8, 0 2 6",
    "cytoscape.json": "!000000a1 !000000a2 1, !000000a2 !000000a3 2",
    "four-columns.tsv": "1 2 1, 2 3 1",
    "gephi.gexf": "0 1 2.5, 1 2 1",
    "guifi.cnml": "11 12 1, 12 13 1",
    "header-site-a.csv": TREES,
    "libremesh-bat-links.json": "LiMe-0000a1 LiMe-0000a2 1, LiMe-0000a2 LiMe-0000a3 3",
    "links.geojson": "1N1E 1N1.01E 1, 1N1.01E 1.01N1.01E 1",
    "matrix-market.mtx": "1 2 2.5, 2 3 4",
    "newline-in-cell.csv": "alder birch 1.5, birch cedar 2",
    "nfd-name.csv": "alder Café 1, Café birch 1",
    "olsrd-netjson-dead-link.json": "192.0.2.1 192.0.2.2 1, 192.0.2.2 192.0.2.3 1",
    "openwisp-status-down.json": "alder birch 1.5, birch cedar 2",
    "rocketfuel.weights.intra": "Aton,+XY1 Bton,+XY2 2, Bton,+XY2 New+Cton,+ZZ3 3.5",
    "sndlib.xml": "Aton Bton 1, Bton Cton 1",
    "yanic-graph-tq-0.json": "alder birch 1, birch cedar 1.2",
    "zigbee2mqtt.dot": "0x{0}1 0x{0}2 1, 0x{0}2 0x{0}3 1".format("0" * 14 + "a"),
}


def links(text):
    """Read `a b cost [cost back], ...`."""
    rows = [link.split() for link in text.split(", ")]
    return {(r[0], r[1]): float(r[2]) for r in rows} | {(r[1], r[0]): float(r[-1]) for r in rows}


def facts(topology):
    names = ("gateways", "offline", "positions", "clients", "labels", "types", "costs")
    return {name: getattr(topology, name) for name in names}


@pytest.fixture
def merged(tmp_path):
    def merged(*contents, **options):
        paths = [tmp_path / f"part{index}" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content if isinstance(content, str) else json.dumps(content))
        return load_topologies(list(map(str, paths)), **options)

    return merged


@pytest.mark.parametrize("name", LINKS)
def test_samples_also_as_windows_saves_them(load, name):
    topology = load_topology(str(SAMPLES / name))
    assert costs(topology) == links(LINKS[name])
    assert [n for n, row in topology.costs.items() if not row] == ["4"] * name.endswith("mtx")
    text = (SAMPLES / name).read_text().replace("\n", "\r\n")
    for encoding in ("utf-8-sig", "utf-16"):
        assert facts(load(text.encode(encoding))) == facts(topology)


@pytest.mark.parametrize(
    ("text", "expected", "notice"),
    [
        (",a,b,c\na,,2,\nb,3,,1\nc,,1,\n", "a b 2 3, b c 1", "adjacency matrix"),
        (",1,2,3\n1,0,2,0\n2,2,0,1\n3,0,1,0\n", "1 2 2, 2 3 1", "adjacency matrix"),
        ("1 2\n1 0\n2 3\n", "1 2 1, 1 0 1, 2 3 1", ""),
        ("4 3\n0 1\n1 2\n2 3\n", "0 1 1, 1 2 1, 2 3 1", "for counts"),
        ("3 2\n1 2\n1 3\n", "3 2 1, 1 2 1, 1 3 1", "if it holds counts"),
        ("9 9\n", "", "self-loop"),
        ("left,right\n1,2\n2,3\n", "1 2 1, 2 3 1", "for a header"),
        ("no,Router 1,Router 2,cost\n1,a,b,4\n", "a b 4", "for a header"),
        ("Site B,Site A\na,b\n", "a b 1", "for a header"),
        ("a b\nB c\n", "a b 1, B c 1", "'b' and, on line 2, 'B' for two nodes"),
        ('// saved today\n[{"name": "a", "links": [{"name": "b"}]}]', "a b 1", ""),
        ("hostA hostB\nhostC hostD\n", "hostA hostB 1, hostC hostD 1", ""),
        ("# undirected\na b 3\nb a 2\n", "a b 2", "kept the cheapest"),
        ("a b 3\nb a 2\nb c 1\nc d 1\n", "a b 2, b c 1, c d 1", "kept the cheapest"),
        ("from,to,status\na,b,up\nb,c,Planned\n", "a b 1", "not in service"),
        ("graph { a -- b [weight=3] }", "a b 3", ""),
    ],
)
def test_guesses_and_their_limits(load, text, expected, notice):
    topology = load(text)
    assert costs(topology) == (links(expected) if expected else {})
    assert notice in topology.notices[0] if notice else not topology.notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("FRR 8.4 ready.\n\nsome words here\n", "line 1: it does not look like an edge list"),
        ("a b fibre\nb c radio\n", "--cost hops.*--input-format"),
        ("from,to,cost\na,b,high\n", "line 2: cost 'high' is not a number; --cost NAME"),
        ("id,lat,lon\na,1,2\n", "nodes but no links"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "announces 2 entries"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 3 1\n", "line 3: .*1 to 2"),
        ("add interface eth0 up true ipv6 fe80::1\n", "keep the greeting"),
        (b"PK\x03\x04\0xl/workbook.xml", "cannot read the workbook"),
        ((SAMPLES / "links.geojson").read_text().replace("1.01", "4e5"), "WGS 84"),
    ],
)
def test_refusals(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize("write", [write_netjson, write_graphml])
def test_a_map_s_facts_are_read_and_written_back(load, write):
    document = json.loads((SAMPLES / "meshviewer-gateways.json").read_text())
    document["nodes"][2] |= {"clients": 4, "gateway": "1"}
    document["nodes"][3] |= {"location": {"latitude": 0, "longitude": 0}}
    document["nodes"][6] |= {"is_gateway": True}
    city = load(json.dumps(document))
    assert {city.labels[node] for node in city.gateways} == {"gw1", "gw2"}
    assert city.offline == {"0200000000b1"}
    assert city.clients == {"0200000000a1": 4}
    assert city.positions["0200000000a1"] == (50.1, 8) and len(city.positions) == 4
    assert facts(load(write(city, {}))) == facts(city) == facts(city.copy())


OLSR = "Table: Topology\nDest. IP\tLast hop IP\tLQ\tNLQ\tCost\n10.0.0.1\t10.0.0.2\t1\t1\t1\n"


@pytest.mark.parametrize(
    "text",
    [
        OLSR + "\nTable: HNA\nDestination\tGateway\n0.0.0.0/0\t10.0.0.2\n10.1.0.0/16\t10.0.0.1\n",
        OLSR + "\nTable: HNA\nNetwork\tNetmask\tGateway\n0.0.0.0\t0.0.0.0\t10.0.0.2\n",
        'digraph topology {"10.0.0.1" -> "10.0.0.2"; "10.0.0.2" -> "0.0.0.0/0" [label="HNA"]}',
        '{"topology": [{"lastHopIP": "10.0.0.1", "destinationIP": "10.0.0.2"}],'
        '"hna": [{"destination": "0.0.0.0", "genmask": 0, "gateway": "10.0.0.2"}]}',
    ],
)
def test_a_default_route_makes_a_gateway(load, text):
    assert load(text).gateways == {"10.0.0.2"}


def test_facts_of_other_samples():
    def sample(name):
        return load_topology(str(SAMPLES / name))

    assert sample("bird-ospf-state.txt").gateways == {"192.0.2.3"}
    assert sample("guifi.cnml").positions["13"] == (41.2, 2.2)
    assert sample("guifi.cnml").types["12", "13"] == "wireless"
    assert sample("links.geojson").positions["1N1.01E"] == (1, 1.01)
    assert sample("bmx6.json").qualities["cedar", "birch"] == 0.5
    assert sample("zigbee2mqtt.dot").labels["0x00000000000000a2"] == "hall lamp"


def test_gexf_and_cytoscape_as_networkx_writes_them(load):
    graph = nx.DiGraph()
    graph.add_node("a", gateway=True, lat=1.5, lon=2.5, clients=3)
    graph.add_edge("a", "b", weight=2, link_type="vpn")
    graph.add_edge("b", "a", weight=5, link_type="vpn")
    for text in ("\n".join(nx.generate_gexf(graph)), json.dumps(nx.cytoscape_data(graph))):
        topology = load(text)
        assert costs(topology) == links("a b 2 5")
        assert (topology.gateways, topology.clients) == ({"a"}, {"a": 3})
        assert topology.positions == {"a": (1.5, 2.5)} and topology.types["a", "b"] == "tunnel"


def test_ospf_networks_and_a_router_that_is_gone(load):
    text = "area 0.0.0.0\n"
    for n in (1, 2, 3):
        text += f"\n\trouter 1.1.1.{n}\n\t\tdistance 0\n\t\tnetwork 10.0.0.0/24 metric {n}\n"
    text += "\n\trouter 1.1.1.4\n\t\tunreachable\n\t\trouter 1.1.1.1 metric 5\n"
    text += "\n\tnetwork 10.0.0.0/24\n\t\tdr 1.1.1.1\n\t\tdistance 1\n\t\trouter 1.1.1.1\n"
    topology = load(text)
    assert costs(topology) == links("1.1.1.1 1.1.1.2 1 2, 1.1.1.1 1.1.1.3 1 3, 1.1.1.2 1.1.1.3 2 3")
    assert topology.offline == {"1.1.1.4"}


def test_a_workbook_with_notes_nodes_and_links(load):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Ask at the town hall for the keys"])
    sheets = {
        "Sites": [["ID", "Name", "Lat", "Lon", "Gateway"], [1, "Mill", 53.1, 8.8, True]],
        "Radio": [["Our mesh"], [], [None, "From", "To", "Cost"], [None, 1.0, "b", 1.234]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    topology = load(file.getvalue())
    assert costs(topology) == links("1 b 1.234")
    assert (topology.gateways, topology.labels) == ({"1"}, {"1": "Mill"})
    assert topology.positions == {"1": (53.1, 8.8)}
    sheet.append([None, "b", "c", "far"])
    book.save(file := io.BytesIO())
    with pytest.raises(InputError, match="sheet 'Radio', line 5: cost 'far'"):
        load(file.getvalue())


def test_hopglass_in_either_order(merged):
    mac = "02:00:00:00:00:0b"
    graph = {
        "directed": True,
        "nodes": [{"id": "02:00:00:00:00:0a", "node_id": "a"}, {"id": mac}],
        "links": [{"source": 0, "target": 1, "tq": 1.5, "type": "fastd"}],
    }
    mesh = {"mesh": {"bat0": {"interfaces": {"tunnel": [mac]}}}}
    nodes = [
        {
            "nodeinfo": {"node_id": "a", "hostname": "Alder", "location": {"lat": 1, "lon": 2}},
            "flags": {"online": True},
            "statistics": {"clients": {"total": 7}, "gateway": "1"},
        },
        {"nodeinfo": {"node_id": "b", "network": mesh}, "flags": {"online": True, "gateway": True}},
        {"nodeinfo": {"node_id": "c"}, "flags": {"online": False}},
    ]
    files = [{"batadv": graph}, {"version": 2, "nodes": nodes}]
    city = merged(*files)
    assert costs(city) == links("a b 1.5") and city.labels == {"a": "Alder"}
    assert (city.gateways, city.offline, city.clients) == ({"b"}, {"c"}, {"a": 7})
    assert city.positions == {"a": (1, 2)}
    assert facts(merged(*files[::-1])) == facts(city)
    assert merged(*files, without_links=["VPN"]).costs == {"a": {}, "b": {}, "c": {}}
    assert merged(*files, without_links=["wifi"]).link_count == 1
    with pytest.raises(InputError, match="--without-links: 'vnp' is no link type"):
        merged(*files, without_links=["vnp"])


def test_each_router_s_own_cost_survives_a_merge(merged):
    topology = merged("# directed\na b 2\n", "# directed\nb a 9\nb c 1\n", "id;gateway\nc;yes\n")
    assert costs(topology) == links("a b 2 9, b c 1")
    assert topology.gateways == {"c"}
