"""Compose files on a real engine."""

import json
import shutil
from ipaddress import ip_address, ip_network

import networkx as nx
import pytest

from cluster.model.addresses import AddressPlan
from cluster.topology import load_topology
from tests.docker.base_image import call
from tests.docker.conftest import ROOT, inventory, meshcluster, write_netjson

pytestmark = pytest.mark.timeout(900)  # the first test may build the base image


def ip(container, *arguments):
    return json.loads(call("docker", "exec", container, "ip", "-json", *arguments).stdout)


def ping(container, address):
    call("docker", "exec", container, "ping", "-c", "1", "-w", "10", address)


def check_sealed(container, degree):
    """Read, without sending anything, that the node can reach its neighbours and no more."""
    [details] = json.loads(call("docker", "inspect", container).stdout)
    assert not details["HostConfig"]["PortBindings"]
    assert details["HostConfig"]["Dns"] == ["127.0.0.1"]
    names = list(details["NetworkSettings"]["Networks"])
    assert len(names) == degree
    hosts = []
    for network in json.loads(call("docker", "network", "inspect", *names).stdout):
        assert network["Internal"]
        assert len(network["Containers"]) == 2
        [bridge] = json.loads(
            call("ip", "-json", "address", "show", f"br-{network['Id'][:12]}").stdout
        )
        hosts += [ip_address(entry["local"]) for entry in bridge["addr_info"]]
    assert all(host.version == 6 and host.is_link_local for host in hosts)
    routes = [route["dst"] for family in ("-4", "-6") for route in ip(container, family, "route")]
    assert "default" not in routes
    assert not [route for route in routes for host in hosts if host in ip_network(route)]


def test_shipped_file_verifies_and_survives_a_failure(compose):
    shutil.copyfile(ROOT / "docker/compose.yaml", compose.directory / "compose.yaml")
    assert f"context: {compose.directory.parent}\n" in compose("config").stdout
    topology = load_topology(str(ROOT / "topologies/uneven-split.edges"))
    graph = nx.Graph(list(topology.links()))
    centrality = nx.betweenness_centrality(graph)
    victim = max(sorted(set(graph) - set(nx.articulation_points(graph))), key=centrality.get)
    assert victim in nx.shortest_path(graph, "s", "c")
    target = AddressPlan(topology).ipv6("c")

    compose("up", "--detach", "--no-build")  # the fixture has built the same Dockerfile
    collector, source = compose.container("collector"), compose.container("s")
    status = call("docker", "wait", collector).stdout.strip()
    log = call("docker", "logs", collector)
    assert status == "0", log.stderr
    assert "Verified: 7 nodes" in log.stderr
    assert "Load" in log.stdout and "To gateway" not in log.stdout
    ping(source, target)
    check_sealed(source, degree=2)
    assert "Uid:\t7436\t7436" in call("docker", "exec", source, "cat", "/proc/1/status").stdout

    compose("kill", victim)
    verdict = compose("run", "--rm", "-T", "-e", f"FAILED={victim}", "collector")
    assert "Verified: 6 nodes" in verdict.stderr
    ping(source, target)

    compose("start", victim)
    assert "Verified: 7 nodes" in compose("run", "--rm", "-T", "collector").stderr
    assert len(inventory(compose.name)) >= 7 + 8 + 1
    compose.down()
    assert inventory(compose.name) == []


def test_exit_status_is_the_verdict_and_ids_stay_text(compose, tmp_path):
    ids = ["${HOME} $x $$", "'q\": #[red]é🙂\\"]
    source, file = tmp_path / "ids.json", compose.directory / "compose.yaml"
    write_netjson(source, [(*ids, 1)])
    options = ["--subnet", "198.19.255.0/24", "--auth", "--gateway", ids[0]]
    meshcluster("export", source, "-o", file, *options)
    result = compose("up", "--exit-code-from", "collector")
    output = result.stdout + result.stderr  # only Compose 2 keeps a container's streams apart
    assert all(node in output for node in ids)
    assert output.count("authenticating with 1 key(s)") == 2
    assert "To gateway" in output

    # One node is given another cost than the collector expects.
    meshcluster("export", source, "-o", file, "--subnet", "198.19.255.0/24", "--timeout", "6")
    file.write_text(file.read_text().replace("/29,cost=1", "/29,cost=3", 1))
    result = compose("up", "--exit-code-from", "collector", check=False)
    assert result.returncode == 1
    assert ", expected " in result.stdout + result.stderr
