"""`meshcluster watch` on a real lab, in Chromium."""

import asyncio
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from cluster.commands.inspection import ls
from cluster.commands.lab import open_lab
from cluster.commands.watch import FAREWELL_SECONDS
from cluster.model import store
from cluster.model.faults import FailNode, RestoreNode, SetLoss
from tests.cluster.conftest import wait_until
from tests.report.test_page import browser, places

__all__ = ["browser"]

CLUSTER = [sys.executable, "-m", "cluster"]


def on_the_lab(action):
    """Playwright holds this thread's event loop."""

    async def act():
        lab = open_lab("ring")
        with closing(lab.backend):
            await action(lab)

    with store.locked("ring"), ThreadPoolExecutor() as pool:
        pool.submit(asyncio.run, act()).result()


def change(*changes):
    on_the_lab(lambda lab: lab.apply(changes))


@pytest.fixture
def watch(tmp_path, monkeypatch):
    monkeypatch.setenv("MESHCLUSTER_STATE", str(tmp_path / "state"))
    (tmp_path / "ring.edges").write_text("a b\nb c\nc d\nd e\ne a\n")
    process = None
    try:
        subprocess.run([*CLUSTER, "up", tmp_path / "ring.edges", "--hello=0.2"], check=True)
        process = subprocess.Popen([*CLUSTER, "watch"], stdout=subprocess.PIPE, text=True)
        yield process
    finally:
        if process:
            process.kill()
            process.communicate()
        if store.names():
            subprocess.run([*CLUSTER, "down"], check=True)


def test_the_page_follows_a_lab_through_failures(browser, watch, capsys):
    from playwright.sync_api import expect

    page, trouble = browser.new_page(viewport={"width": 1400, "height": 900}), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.goto(watch.stdout.readline().strip())

    def shows(text, part="#summary"):
        expect(page.locator(part)).to_contain_text(text, timeout=30_000)

    def betweenness():
        return dict(page.evaluate("view.map.nodes.map((n) => [n.id, n.values.betweenness])"))

    shows("Exact: 5 of 5")
    assert betweenness() == dict.fromkeys("abcde", 1)
    layout, camera = places(page), page.evaluate("view.map.camera")

    change(FailNode("a", "frozen"))
    shows("Exact: 4 of 4")
    assert betweenness() == {"a": None, "b": 0, "c": 2, "d": 2, "e": 0}
    assert page.evaluate("view.data.failed_links") == [["a", "b"], ["a", "e"]]
    shows("frozen", "tr.fault")
    wait_until(lambda: page.evaluate("view.data.errors.at(-1)?.[1]") == 0)  # it may lag a look
    assert page.evaluate("view.data.errors[0][1]") > 0

    change(RestoreNode("a"), SetLoss("c", "d", 1.0, one_way=True))
    shows("Link c -> d carries nothing.", "#changes")
    shows("Exact: 5 of 5")
    assert betweenness() == {"a": 4, "b": 3, "c": 0, "d": 0, "e": 3}
    assert (places(page), page.evaluate("view.map.camera")) == (layout, camera)
    capsys.readouterr()
    ls(as_json=True)
    assert json.loads(capsys.readouterr().out)["labs"][0]["faults"] == 1

    on_the_lab(lambda lab: lab.down())
    shows("The lab has gone down.")
    assert watch.wait(30) == 0
    page.close()
    assert trouble == []


def test_a_page_that_asks_late_still_learns_that_the_lab_has_gone(watch):
    address = urlsplit(watch.stdout.readline().strip()).netloc

    def state():
        with closing(HTTPConnection(address, timeout=30)) as connection:
            connection.request("GET", "/data")
            return json.load(connection.getresponse())["state"]

    assert state() != "down"
    on_the_lab(lambda lab: lab.down())
    with pytest.raises(subprocess.TimeoutExpired):
        watch.wait(FAREWELL_SECONDS + 1)
    wait_until(lambda: state() == "down")
    assert watch.wait(30) == 0
