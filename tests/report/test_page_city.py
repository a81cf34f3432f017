"""The page's geography, marks and what-if, in Chromium."""

import math
import random

import networkx as nx
import pytest

from cluster.topology import Topology, load_topology
from meshnode.cost import UNIT
from tests.report import test_page
from tests.report.test_page import VILLAGE, analysed, colour, listed, marked, on_screen, unscored

browser, show = test_page.browser, test_page.show
RED = [209, 36, 47, 255]
KM = 1 / 111.195  # degrees of latitude


def town():
    """The gateway's tunnel ends at the hall, and the others depend on the hall."""
    topology = Topology("town")
    for link in ["gw hall", "hall mill", "mill farm", "mill shed", "gw abroad"]:
        a, b = link.split()
        topology.add_link(a, b, UNIT)
        topology.types[a, b] = topology.types[b, a] = "tunnel" if a == "gw" else "wireless"
    topology.add_node("old")
    topology.gateways, topology.offline = {"gw"}, {"old"}
    topology.qualities["mill", "farm"] = 0.4
    topology.labels["hall"] = "Town hall"
    topology.clients = {"mill": 2, "farm": 5, "hall": 11}
    # At 60 degrees north, a degree of longitude is half as long.
    topology.positions = {
        "hall": (60, 10),
        "mill": (60 + KM, 10),
        "farm": (60 + KM, 10 + 4 * KM),
        "old": (60, 10 + 4 * KM),
        "abroad": (28, -15),
    }
    return topology


def between(page, a, b):
    return [(p + q) / 2 for p, q in zip(on_screen(page, a), on_screen(page, b), strict=True)]


def cut_off(page):
    return set(page.locator("#lost bdi").all_text_contents())


def legend(page):
    return set(page.locator("#marks span").all_text_contents())


def test_the_geographic_view_is_true_to_its_scale(show):
    page = show(analysed(town()))
    hall, mill, farm = (on_screen(page, node) for node in ("hall", "mill", "farm"))
    assert mill[1] < hall[1] - 200 and farm[0] > mill[0]  # north is up, and the town fills the map
    bar = page.evaluate("view.map.draw(), view.map.scaleBar")
    assert bar["text"] == "200 m"
    assert math.dist(hall, mill) == pytest.approx(5 * bar["pixels"], rel=0.01)
    assert math.dist(mill, farm) == pytest.approx(10 * bar["pixels"], rel=0.01)

    assert page.evaluate("view.map.unplaced.map((n) => n.id)") == ["gw"]
    assert 10 < math.dist(on_screen(page, "shed"), mill) < 30
    for node, text in [("gw", "gateway"), ("shed", "Drawn beside"), ("old", "offline")]:
        page.mouse.click(*on_screen(page, node))
        assert marked(page) == {node} and text in page.inner_text("#chosen")
    assert on_screen(page, "abroad")[0] < 0
    page.click("text=Show 1 far node")
    assert on_screen(page, "abroad")[0] > 0
    page.select_option("#layout", "hops")
    assert page.evaluate("view.map.draw(), [view.map.unplaced, view.map.scaleBar]") == [[], None]


@pytest.mark.parametrize("spots", [[(1, 179.999), (1, -179.999)], [(90, 0)] * 2, [(5, 5)] * 2])
def test_neighbours_stay_close_but_apart_anywhere_on_earth(show, spots):
    topology = Topology()
    topology.add_link("a", "b", UNIT)
    topology.positions = dict(zip("ab", spots, strict=True))
    page = show(unscored(topology))
    assert page.evaluate("view.map.draw(), view.map.scaleBar.text").endswith(" m")
    assert 5 < math.dist(on_screen(page, "a"), on_screen(page, "b")) < 1000


def test_marks_and_names(show):
    page = show(analysed(town()))
    assert {"gateway", "offline", "wireless", "tunnel", "quality under 50%"} < legend(page)
    assert "load to gateways 4" in legend(page) and "wired" not in legend(page)
    assert "Town hall" in listed(page) and "hall" not in listed(page)
    assert "Town hall" in page.locator("#findings .lead").first.inner_text()
    assert colour(page, "old") != colour(page, "farm")
    page.mouse.click(*between(page, "mill", "farm"))
    facts = page.locator("#chosen dd").all_text_contents()
    assert facts == ["wireless", "2.0 km", "40%", "5.0", "1.0", "1 node"]


def test_red_is_for_cut_points_and_not_for_centres(show):
    topology = load_topology(VILLAGE)
    page = show(analysed(topology))
    red = page.locator("#rows .dangerous td:first-child").all_text_contents()
    assert set(red) == set(nx.articulation_points(nx.Graph(list(topology.links()))))
    assert "library" not in red and "centre of its region" in legend(page)
    assert page.inner_text("#rows tr:has(td:first-child :text('library')) td >> nth=1") == "centre"
    assert page.is_hidden("#layout")


def test_what_if_by_clicking(show):
    data = analysed(town())
    page = show(data)
    page.click("#tool-fail")
    page.mouse.click(*between(page, "hall", "mill"))
    assert page.inner_text("#verdict") == "Cut off from the gateways: 3 nodes with 7 clients."
    assert cut_off(page) == {"mill", "farm", "shed"} and colour(page, "farm") == RED
    page.click("#tool-link")
    for node, text in [("old", "offline"), ("farm", "other end"), ("mill", "linked already")]:
        page.mouse.click(*on_screen(page, node))
        assert text in page.inner_text("#verdict")
    page.mouse.click(*on_screen(page, "hall"))
    assert cut_off(page) == set() and colour(page, "farm") != RED
    assert "Add farm – Town hall, 2.2 km" in page.inner_text("#tried")
    page.evaluate("(data) => view.update(data)", data)
    page.click("#tried >> text=Add")
    assert cut_off(page) == {"mill", "farm", "shed"}
    page.click("#tool-fail")
    page.mouse.click(*between(page, "hall", "mill"))
    assert page.is_hidden("#trial")
    page.mouse.click(*on_screen(page, "gw"))
    assert cut_off(page) == {"Town hall", "mill", "farm", "shed", "abroad"}
    page.click("#reset")
    assert page.is_hidden("#trial") and page.inner_text("#verdict") == ""


def served(graph, gateways, earlier):
    parts = sorted(nx.connected_components(graph), key=min)
    if gateways:
        return {node for part in parts if part & gateways for node in part}
    heirs = [part for part in parts if part & earlier]
    return max(heirs, key=lambda part: (len(part & earlier), len(part)), default=set())


def cuts(graph, gateways, node):
    rest = nx.restricted_view(graph, [node], [])
    before = served(graph, gateways, nx.node_connected_component(graph, node))
    return len(before - {node} - served(rest, gateways, before))


def test_what_if_agrees_with_brute_force(show):
    cases, expected = [], []
    for seed in range(200):
        rng = random.Random(seed)
        size = rng.randint(3, 20)
        graph = nx.gnm_random_graph(size, rng.randint(2, 3 * size // 2), seed)
        graph = nx.relabel_nodes(graph, str)
        gateways = set(rng.sample(list(graph), rng.choice([0, 0, 1, 3])))
        failed = rng.sample(list(graph), rng.randint(0, 2))
        cut = rng.sample(list(graph.edges), rng.randint(0, 2))
        added = [link for link in sorted(nx.non_edges(graph)) if rng.random() < 2 / size**2]
        offline = set(rng.sample(list(graph), rng.randint(0, 1))) - gateways
        nodes = [
            {"id": node, "gateway": node in gateways, "offline": node in offline, "values": {}}
            for node in graph
        ]
        cases.append([{"nodes": nodes, "links": list(graph.edges)}, failed, cut, added])
        after, everyone = graph.copy(), list(graph)
        graph.remove_nodes_from(offline)
        after.remove_edges_from(cut)
        after.add_edges_from(added)
        after.remove_nodes_from([*failed, *offline])
        was = served(graph, gateways, set(graph))
        now = served(after, gateways, was)
        counts = [cuts(graph, gateways, node) if node in graph else 0 for node in everyone]
        expected.append([sorted(was - now - set(failed)), sorted(now - was), counts])
    script = """(cases) => cases.map(([data, failed, cut, added]) => {
        const keys = (links) => new Set(links.map((ends) => Network.key(...ends)));
        view.network = new Network(data);
        Object.assign(view.whatIf, { failed: new Set(failed), cut: keys(cut), added: keys(added) });
        const { lost, gained } = view.whatIf.trial();
        const ids = (nodes) => [...nodes].map(({ id }) => id).sort();
        return [ids(lost), ids(gained), view.network.all.map(({ cuts }) => cuts)];
    })"""
    assert show(unscored(Topology())).evaluate(script, cases) == expected
    assert sum(bool(lost) for lost, _, _ in expected) > 50
    assert sum(bool(gained) for _, gained, _ in expected) > 10


def test_bremen_opens_on_its_region_and_agrees_with_uplink_cut(show, shared):
    page = show(analysed(load_topology(str(shared / "topologies/meshviewer-bremen.json"))))
    assert page.evaluate("view.map.draw(), view.map.scaleBar.text") in ("10 km", "20 km")
    pairs = page.evaluate("view.network.all.map((n) => [n.cuts, n.values.uplink_cut])")
    assert all(ours == theirs for ours, theirs in pairs) and max(pairs)[0] > 100


def test_a_phone_needs_no_sideways_scroll_and_no_mouse(browser):
    size = {"width": 360, "height": 740}
    page = browser.new_page(viewport=size, has_touch=True, is_mobile=True, offline=True)
    topology = town()
    topology.labels["mill"] = "mill" * 40
    page.set_content(test_page.write_page(analysed(topology)))
    x, y = on_screen(page, "hall")
    page.touchscreen.tap(x + 20, y)  # a finger is not exact
    page.tap("text=What if it fails?")
    assert "3 nodes with 7 clients" in page.inner_text("#verdict")
    assert page.locator("#verdict").bounding_box()["y"] < size["height"] - 30
    assert page.evaluate("document.documentElement.scrollWidth") == size["width"]

    scale, touch = page.evaluate("view.map.camera.scale"), page.context.new_cdp_session(page)
    for kind, ends in [("Start", (150, 200)), ("Move", (125, 225)), ("End", ())]:
        points = [{"x": x, "y": 350} for x in ends]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    assert page.evaluate("view.map.camera.scale") == pytest.approx(2 * scale, rel=0.01)
    assert page.evaluate("view.focus") is None
    page.close()
