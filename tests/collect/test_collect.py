"""`meshcluster collect` against real nodes on loopback, and against servers that misbehave."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, asynccontextmanager
from copy import deepcopy

import pytest

from cluster.backends import host
from cluster.commands.collect import _result, _tell, read_addresses
from cluster.errors import InputError
from cluster.report.output import Options, emit
from cluster.verify import address as addressing
from cluster.verify import survey as surveying
from cluster.verify.account import read_account
from cluster.verify.address import NoAnswer, parse_address
from cluster.verify.survey import gather, judge
from meshnode.cost import UNIT
from tests.cluster.conftest import wait_until
from tests.conftest import held_tcp_port

ODD = "[red]é</b>"
COSTS = {
    "a": {"b": 2.5},
    "b": {"a": 1, ODD: 1},
    ODD: {"b": 0.3, "d": 1},
    "d": {ODD: 1, "e": 1},
    "e": {"d": 4},
}


def collect(*arguments, **options):
    command = [sys.executable, "-m", "cluster", "collect", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """Five nodes in a line, and each one's address: a socket, a URL, and three HOST:PORT."""
    directory = tmp_path_factory.mktemp("line")
    with ExitStack() as stack:
        ports = zip(COSTS, host.claim_ports(len(COSTS), stack), strict=True)
        udp = {node: f"127.0.0.1:{port}" for node, port in ports}
        http = {node: f"127.0.0.1:{held_tcp_port(stack)}" for node in COSTS}
        sockets = [directory / f"{number}.sock" for number in range(len(COSTS))]
        for path, (node, costs) in zip(sockets, COSTS.items(), strict=True):
            command = [sys.executable, "-m", "meshnode", "start", f"--id={node}", "--exit-on-eof"]
            command += [f"--listen={udp[node]}", f"--http={http[node]}", f"--control={path}"]
            command += [f"--peer={udp[other]},cost={cost}" for other, cost in costs.items()]
            command += ["--score=size", f"--traffic={3 if node == 'a' else 1}"]
            stack.enter_context(subprocess.Popen(command, stdin=subprocess.PIPE))
        deadline = time.monotonic() + 60
        while not all(path.exists() for path in sockets):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        yield http | {"a": str(sockets[0]), "b": f"http://{http['b']}/status"}


@pytest.fixture(scope="module")
def settled(line):
    addresses = list(map(parse_address, line.values()))

    def linked():
        """Nodes that have yet to meet are exact too, as a network in parts."""
        survey, _ = asyncio.run(gather(addresses, 60, lambda _: None))
        return survey if survey.topology.link_count == len(COSTS) - 1 else None

    survey = wait_until(linked)
    assert survey.verified
    return survey


@pytest.fixture
def statuses(settled):
    return {node: deepcopy(account.status) for node, account in settled.accounts.items()}


def judged(statuses):
    return judge({f"at {key}": read_account(status) for key, status in statuses.items()})


@asynccontextmanager
async def server(answer):
    """Answers each request with `answer()`, or never if that is None."""
    requests = []

    async def talk(reader, writer):
        requests.append(await reader.readuntil(b"\r\n\r\n"))
        if (data := answer()) is None:
            await reader.read()
        else:
            writer.write(data)
        writer.close()

    async with await asyncio.start_server(talk, "127.0.0.1", 0) as listener:
        yield parse_address(f"127.0.0.1:{listener.sockets[0].getsockname()[1]}"), requests


def ok(body):
    return b"HTTP/1.1 200 OK\r\n\r\n" + body


def test_topology_is_rebuilt_with_a_cost_for_each_direction(settled):
    expected = {a: {b: round(c * UNIT) for b, c in row.items()} for a, row in COSTS.items()}
    assert settled.topology.costs == expected
    assert (settled.mode, settled.score) == ("full", "size")


def test_command_verifies_and_reports_without_the_proxy(line, tmp_path):
    first, *rest = line.values()
    (tmp_path / "nodes").write_text("# ours\n" + "".join(f"{a}  # one\r\n" for a in rest))
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        url = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        environment = os.environ | {"http_proxy": url, "HTTP_PROXY": url, "no_proxy": ""}
        flags = ["--from", "nodes", "--json", "--report", "r.html"]
        result = collect(first, *flags, cwd=tmp_path, env=environment)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert result.returncode == 0, result.stderr
    document = json.loads(result.stdout)
    assert (document["converged"], document["links"], document["silent"]) == (True, 4, {})
    # a sends 3 to each of the three nodes behind b, and they send 1 back. A pair counts once.
    assert (document["nodes"]["b"]["betweenness"], document["nodes"]["b"]["load"]) == (3, 6)
    assert document["findings"]
    assert ODD not in (tmp_path / "r.html").read_text()


def test_dead_address_fails_but_does_not_cost_the_ranking(line, settled, tmp_path):
    result = collect(*line.values(), "gone.sock", "--timeout", 0, cwd=tmp_path)
    assert result.returncode == 1
    assert "Verified: 5 nodes" in result.stderr
    assert "gone.sock: No such file" in result.stderr
    assert ODD in result.stdout


def test_unlisted_node_is_named_and_never_contacted(line, settled, tmp_path):
    report = tmp_path / "r.html"
    result = collect(*list(line.values())[:-1], "--timeout", 0, "--json", "--report", report)
    document = json.loads(result.stdout)
    assert (result.returncode, document["converged"], document["missing"]) == (1, False, ["e"])
    assert "but not listed:\n  e\n" in result.stderr
    assert [len(document["partly_compared"][n]) for n in ("a", "b", ODD, "d")] == [5, 5, 4, 1]
    assert [mismatch["node"] for mismatch in document["mismatches"]] == ["e"]
    assert report.exists()


def test_one_address_gives_that_nodes_view_without_a_wait(line, settled):
    result = collect(line["a"], "--timeout", 86_400, timeout=60)
    assert result.returncode == 1
    assert "UNVERIFIED: the network as a sees it" in result.stdout
    assert ["1", ODD] in [row.split()[:2] for row in result.stdout.splitlines()]
    account = deepcopy(settled.accounts["a"])
    account.status["network"] |= {"b": 7, "d": {"role": "critical", "load": "much"}}
    assert account.view.keys() == {"a", ODD, "e"}


def test_wrong_values_are_found_in_a_whole_and_in_a_partial_network(statuses):
    statuses["b"]["load"] += 1e-6
    statuses["a"]["dance"] += 1
    wrong = {(m.node, m.field) for m in judged(statuses).wrong}
    assert wrong == {("a", "dance"), ("b", "load")}
    del statuses["e"]
    assert [(m.node, m.field) for m in judged(statuses).wrong] == [("a", "dance")]


def test_link_needs_both_ends_and_nodes_one_score(statuses):
    statuses["a"]["neighbours"]["e"] = {"cost": 1}
    statuses["d"]["score"] = "volume"
    wrong = {(m.node, m.field) for m in judged(statuses).wrong}
    assert wrong == {("a", "neighbours[e]"), ("d", "score")}


def test_twins_and_warnings_are_shown(statuses, capsys):
    assert judged(statuses | {"again": statuses["a"]}).exact
    twin = statuses["a"] | {"boot": 1}
    statuses["b"]["warnings"] = statuses["d"]["warnings"] = ["two nodes\n\x1b[2J"]
    survey = judged(statuses | {"twin": twin})
    assert not survey.exact
    _tell(survey, 1)
    text = capsys.readouterr().err
    assert "a: at at a, at twin" in text
    assert "b, d: two nodes\\n\\x1b[2J" in text


def test_routed_load_is_passed_on_when_reported(statuses, tmp_path):
    assert "routed_load" not in _result(judged(statuses), 1).nodes["b"]
    statuses["b"]["routed_load"] = 7.5
    nodes = _result(judged(statuses), 1).nodes
    assert (nodes["b"]["routed_load"], nodes["a"]["routed_load"]) == (7.5, None)
    survey = judged(statuses)
    survey.held = True
    for path in emit(_result(survey, 1), Options(output=tmp_path / "t", report=tmp_path / "r")):
        assert "Routed" in path.read_text()


def test_no_damage_to_a_status_escapes(statuses):
    for key in statuses["b"]:
        for junk in None, True, -1, 10**400, float("nan"), "\ud800", [[]], {"b": 1}, {"x": {}}:
            try:
                survey = judged(statuses | {"b": statuses["b"] | {key: junk}})
            except NoAnswer:
                continue
            json.dumps(_result(survey, 1).as_json(), allow_nan=False)
            assert not (survey.exact and key in ("load", "neighbours", "routes", "network", "id"))


async def test_moving_network_is_asked_again(line, statuses, monkeypatch):
    monkeypatch.setattr(surveying, "HOLD", 0.01)
    right, wrong = statuses["e"], statuses["e"] | {"degree": 9}
    answers = [wrong, right, wrong, right, right]
    async with server(lambda: ok(json.dumps(answers.pop(0)).encode())) as (address, _):
        others = map(parse_address, list(line.values())[:-1])
        survey, _ = await gather([*others, address], 30, lambda _: None)
    assert (survey.verified, answers) == (True, [])


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "no whole answer"),
        (b"SSH-2.0\r\n", "not HTTP"),
        (ok(b"<html>"), "not JSON"),
        (ok(b"[]"), "not a JSON object"),
        (ok(b'{"a":' + b"[" * 50 + b"]" * 50 + b"}"), "too deeply"),
        (ok(b" " * 2000), "longer than"),
        (ok(b'{"format": 2}'), "format 2"),
    ],
    ids=range(7),
)
async def test_bad_answer_is_explained(answer, cause, monkeypatch):
    monkeypatch.setattr(addressing, "MAX_ANSWER_BYTES", 1000)
    monkeypatch.setattr(addressing, "PATIENCE", 5 if answer else 0.1)
    async with server(lambda: answer) as (address, _):
        survey, _ = await gather([address], 0, lambda _: None)
    assert cause in survey.silent[address.text]
    assert not survey.verified


async def test_redirect_is_not_followed():
    async with server(lambda: ok(b"{}")) as (elsewhere, requests):
        moved = f"HTTP/1.1 302 Found\r\nLocation: http://{elsewhere.text}/status\r\n\r\n".encode()
        async with server(lambda: moved) as (address, _):
            with pytest.raises(NoAnswer, match="302, a redirect"):
                await address.ask("status")
    assert requests == []


@pytest.mark.parametrize(
    "text",
    ["church", "a:0", "::1:80", "ftp://a", "http://u:p@a", "http://a/?x", "http://[", "a\0:1"],
)
def test_bad_address_names_its_line(text, tmp_path):
    (tmp_path / "nodes").write_text(f"localhost:1\n{text}\n")
    with pytest.raises(InputError, match="nodes, line 2: "):
        read_addresses([], str(tmp_path / "nodes"))


def test_one_address_in_two_spellings_is_asked_once():
    assert len(read_addresses(["[::1]:80", "http://[::1]/", "http://[::1]:80/status"], None)) == 1
    with pytest.raises(InputError, match="no address"):
        read_addresses([], None)
