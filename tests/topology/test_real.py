"""The real networks give the counts in their README, and the values read off their text."""

import re
import sys

import pytest

from cluster.errors import InputError
from cluster.topology import load_topology
from meshnode.cost import UNIT


@pytest.fixture
def real(shared):
    return lambda name, **options: load_topology(str(shared / "topologies" / name), **options)


def test_every_file_gives_the_counts_in_the_readme(shared, real):
    folder = shared / "topologies"
    expected = {}
    table = re.findall(r"^\| (.+?) \| (\d+) \| (\d+) \|", (folder / "README.md").read_text(), re.M)
    for names, nodes, links in table:
        name, *suffixes = names.split(", ")
        for file in (name, *(name.rpartition(".")[0] + suffix for suffix in suffixes)):
            expected[file] = int(nodes), int(links)
    found = {path.name: real(path.name) for path in folder.iterdir() if path.suffix != ".md"}
    assert {name: (len(t.costs), t.link_count) for name, t in found.items()} == expected


@pytest.mark.parametrize(
    ("name", "a", "b", "forth", "back"),
    [
        ("olsr-jsoninfo-newformat.json", "10.150.0.2", "10.150.0.3", 28334 / 1024, 28334 / 1024),
        ("olsr-jsoninfo-olsrd-example.json", "10.31.175.220", "10.31.175.221", 1, 1),
        ("olsr-txtinfo.txt", "10.150.0.3", "10.150.0.2", 27.669, 27.669),
        ("olsr-dotdraw.dot", "10.50.72.6", "10.50.252.9", 1.027, 1.027),
        ("batman-vis.json", "02:00:00:00:00:01", "02:00:00:00:00:0c", 1, 1),  # by an alias
        ("meshviewer-leipzig.json", "02a0000000e1", "02a000000001", 1 / 0.9372549, 1),
        ("meshnetlab-berlin.json", "4", "569", 1 / 0.894, 1 / 0.894),
        ("netjson-ninux-roma.json", "172.16.146.6", "172.16.145.2", 1.293945, 1.293945),
        ("ninux-126.edges", "1", "9", 1.256, 1.256),
        ("caida-19980101.as-rel.txt", "1", "3", 1, 1),
        ("clos02.clab.yml", "leaf1", "spine2", 1, 1),
    ],
)
def test_costs(real, name, a, b, forth, back):
    costs = real(name).costs
    assert (costs[a][b], costs[b][a]) == (round(forth * UNIT), round(back * UNIT))


def test_labels(real):
    assert real("meshviewer-leipzig.json").labels["02a000000002"] == "router-2"
    assert real("meshnetlab-17-node.json").labels["0001"] == "B"
    gml, graphml = real("zoo-Interoute.gml"), real("zoo-Interoute.graphml")
    assert gml.labels["0"] == "Bremen"
    assert (gml.costs, gml.labels) == (graphml.costs, graphml.labels)


def test_dead_links_stay_dead_when_costs_are_ignored(real):
    berlin = real("meshnetlab-berlin.json", cost="hops")
    assert berlin.link_count == 1105
    assert {cost for row in berlin.costs.values() for cost in row.values()} == {UNIT}
    assert "dropped 18 dead links" in berlin.notices[0]


def test_topohub():
    polska = load_topology("topohub:Polska", cost="dist")
    assert (polska.name, len(polska.costs), polska.link_count) == ("sndlib/polska", 12, 18)
    assert (polska.labels["0"], polska.costs["0"]["10"]) == ("Gdansk", 273_930_000)
    with pytest.raises(InputError, match="sndlib/abilene, topozoo/Abilene"):
        load_topology("topohub:abilene")
    with pytest.raises(InputError, match="try sndlib/polska"):
        load_topology("topohub:sndlib/polsk")


def test_without_topohub(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(InputError, match="pip install topohub"):
        load_topology("topohub:polska")
