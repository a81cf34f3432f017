"""The report, in Chromium."""

import math
import shutil
import subprocess
import sys
import zipfile
from itertools import combinations
from pathlib import Path
from statistics import median

import pytest

from cluster.analysis import analyze
from cluster.report.html import page_data, write_page
from cluster.report.result import Result, analysis_result
from cluster.topology import Topology, load_topology
from meshnode.cost import UNIT
from tests.conftest import require

ROOT = Path(__file__).resolve().parents[2]
VILLAGE = str(ROOT / "topologies/village.edges")
HOSTILE = [
    "</script><script>window.hit=1</script>",
    "<img src=x onerror=window.hit=1>",
    "<!--<script>",
    "__proto__",
    "constructor",
    "$script ${data}",
    "\"'&amp;\\",
    "東京 😀",
]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "needs Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Open a report offline. Any error, or request for another file, fails the test."""
    page = browser.new_page(offline=True, viewport={"width": 1400, "height": 900})
    path, trouble = tmp_path / "report.html", []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and trouble.append(request))

    def show(data):
        path.write_text(write_page(data), encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield show
    page.close()
    assert trouble == []


def analysed(topology):
    return page_data(analysis_result(analyze(topology), {}))


def unscored(topology):
    return page_data(Result(topology, {}, [], [], {}))


def places(page):
    return dict(page.evaluate("view.map.nodes.map((n) => [n.id, [n.x, n.y]])"))


def marked(page):
    return set(page.evaluate("[...view.map.marks?.nodes ?? []].map((n) => n.id)"))


def listed(page):
    return page.locator("#rows td:first-child bdi:first-child").all_text_contents()


def on_screen(page, node):
    box = page.locator("#map").bounding_box()
    x, y = page.evaluate("(id) => [view.nodes.get(id).px, view.nodes.get(id).py]", node)
    return box["x"] + x, box["y"] + y


def colour(page, node):
    script = """(id) => {
        view.map.draw();
        const { px, py } = view.nodes.get(id);
        return [...view.map.canvas.getContext("2d").getImageData(px, py, 1, 1).data];
    }"""
    return page.evaluate(script, node)


def test_metric_table_search_and_findings(show):
    data = analysed(load_topology(VILLAGE))
    page = show(data)
    darkest = [42, 36, 104, 255]
    assert listed(page)[0] == "market"
    assert colour(page, "market") == darkest != colour(page, "church")
    page.select_option("#metric", "eigenvector")
    assert listed(page)[0] == "church" and "Eigenvector" in page.inner_text("#scale")
    assert colour(page, "church") == darkest != colour(page, "market")

    page.click("th >> text=Node")
    assert listed(page) == sorted(places(page))
    page.keyboard.press("Enter")
    assert listed(page) == sorted(places(page), reverse=True)
    page.fill("#search", "AR")
    assert set(listed(page)) == marked(page) == {"market", "library", "orchard", "barn", "farm"}
    page.fill("#search", "")

    for number, finding in enumerate(data["findings"]):
        page.locator("#findings button").nth(number).dispatch_event("click")
        assert marked(page) == set(finding["nodes"])
        links = page.evaluate("view.map.marks?.links.map((l) => l.map((n) => n.id)) ?? []")
        assert links == list(map(list, finding["links"]))
        assert page.locator("#findings li li").all_text_contents() == finding["details"]
    page.keyboard.press("Escape")
    assert marked(page) == set()
    assert page.locator("#centres bdi").all_text_contents() == ["market", "library"]
    page.click("#centres >> text=library")
    region = {n["id"] for n in data["nodes"] if n["values"]["critical_node"] == "library"}
    assert set(page.evaluate("[...view.map.marks.context].map((n) => n.id)")) == region
    assert page.is_hidden("#errors")


def test_pick_pan_and_zoom(show):
    page = show(analysed(load_topology(VILLAGE)) | {"errors": [(0, 1), (0.5, 0.25), (2, 0)]})
    assert page.is_visible("#chart .line") and "100%" in page.text_content("#chart")
    x, y = on_screen(page, "mill")
    page.mouse.click(x, y)
    assert marked(page) == {"mill"} and "88.5" in page.inner_text("#chosen")
    page.mouse.down()
    page.mouse.move(x + 40, y + 30)
    page.mouse.up()
    assert on_screen(page, "mill") == pytest.approx((x + 40, y + 30), abs=1.5)
    apart = math.dist(on_screen(page, "mill"), on_screen(page, "inn"))
    page.mouse.wheel(0, -300)
    page.evaluate("new Promise((r) => requestAnimationFrame(() => requestAnimationFrame(r)))")
    assert on_screen(page, "mill") == pytest.approx((x + 40, y + 30), abs=2)
    assert math.dist(on_screen(page, "mill"), on_screen(page, "inn")) > 1.5 * apart
    page.click("#fit")
    assert on_screen(page, "mill") == pytest.approx((x, y))


def test_hostile_names_stay_text(show):
    topology = Topology(HOSTILE[0], notices=[HOSTILE[1]])
    for number, name in enumerate(HOSTILE):
        topology.add_link(name, HOSTILE[number // 2 if number > 1 else number - 1], UNIT)
        topology.labels[name] = HOSTILE[number - 1]
    page = show(analysed(topology))
    assert sorted(listed(page)) == sorted(HOSTILE)
    assert page.text_content("#title") == HOSTILE[0]
    for name in HOSTILE:
        page.mouse.click(*on_screen(page, name))
        names = page.locator("#chosen bdi").all_text_contents()
        assert names == [topology.labels[name], name]
        page.click("#chosen >> text=What if it fails?")
        assert page.text_content("#tried bdi") == topology.labels[name]
        assert page.locator("img, script").count() == 2
        page.click("#reset")
    for button in page.locator("#findings button").all():
        button.dispatch_event("click")
        assert page.locator("img, script").count() == 2
    assert page.evaluate("window.hit") is None


def test_an_update_moves_no_node_and_keeps_the_readers_choices(show):
    topology = load_topology(VILLAGE)
    first = analysed(topology)
    page = show(first)
    page.select_option("#metric", "dance")
    page.click("#zoom-in")
    before, market = places(page), on_screen(page, "market")
    topology.remove_node("bridge")
    topology.add_link("well", "new", UNIT)
    topology.add_node("island")
    page.evaluate("(data) => view.update(data)", analysed(topology))
    after = places(page)
    assert set(listed(page)) == after.keys() == topology.costs.keys()
    assert all(after[node] == before[node] for node in before.keys() - {"bridge"})
    assert 1 <= math.dist(after["new"], after["well"]) < 2
    assert (page.input_value("#metric"), on_screen(page, "market")) == ("dance", market)
    page.evaluate("(data) => view.update(data)", first)
    assert places(page) == before
    page.evaluate("(data) => view.update(data)", unscored(Topology()))
    assert listed(page) == []


@pytest.mark.parametrize("name", ["meshviewer-leipzig.json", "zoo-Kdl.graphml"])
def test_real_networks_are_laid_out_legibly_and_always_alike(show, shared, name):
    data = unscored(load_topology(str(shared / "topologies" / name)))
    for node in data["nodes"]:
        node["position"] = None
    page = show(data)
    at = places(page)
    assert min(math.dist(a, b) for a, b in combinations(at.values(), 2)) > 0.6
    lengths = [math.dist(at[a], at[b]) for a, b in data["links"]]
    assert max(lengths) < 5 * median(lengths)
    assert page.evaluate("view.map.camera.scale") > 7  # pixels to a link
    backwards = data | {"nodes": data["nodes"][::-1], "links": data["links"][::-1]}
    assert places(show(backwards)) == at


def test_thousands_of_nodes_open_and_can_be_searched(show, shared):
    page = show(unscored(load_topology(str(shared / "topologies/snap-as20000102.txt"))))
    assert page.evaluate("view.map.nodes.filter((n) => isFinite(n.px + n.py)).length") == 6474
    assert len(listed(page)) == 200
    page.fill("#search", "6210")
    assert listed(page) == ["6210"]


def test_the_wheel_holds_the_page(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    [wheel] = tmp_path.glob("*.whl")
    assets = {str(path.relative_to(ROOT)) for path in (ROOT / "cluster/report/page").iterdir()}
    assert len(assets) >= 7 and assets < set(zipfile.ZipFile(wheel).namelist())


def test_links_show_type_quality_and_cost_and_follow_the_chosen_node(show):
    plain = show(analysed(load_topology(VILLAGE))).locator("#link-headings th").all_inner_texts()
    assert plain == ["From", "To", "Load", "Cost there", "Cost back"]
    data = analysed(load_topology(str(ROOT / "topologies/rooftops.edges")))
    data["link_details"][0] |= {"round_trip": 0.0123, "cost_out": 1e6 + 5, "doubted_out": True}
    page = show(data)
    rows = page.locator("#link-rows tr")
    cells = ["hall", "tower", "wireless", "9.0", "50%", "40%", "12.3 ms", "doubted, 5.00", "1.00"]
    assert rows.count() == 8 and rows.first.locator("td").all_inner_texts() == cells
    rows.first.get_by_text("hall").click()
    assert rows.count() == 3
    page.get_by_text("Quality there").click()
    assert rows.first.locator("td").all_inner_texts()[:2] == ["hall", "school"]
