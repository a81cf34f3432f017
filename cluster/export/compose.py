"""A compose file: a service per node, an internal network per link, and the collector.

It keeps to what both `docker compose` and `docker-compose` 1.29 read.
"""

import json
from itertools import islice

from cluster.containers import node as containers
from cluster.containers.node import ExportOptions
from cluster.errors import InputError
from cluster.export.collector import collector_command
from cluster.model.addresses import IPV4, AddressPlan
from cluster.model.gateways import gateway_arguments
from cluster.model.settings import Settings
from cluster.topology import Topology

LINK_PREFIX = 29
"""The smallest subnet with room for two ends beside the gateway that Docker sets aside."""

HEAD = """\
# Written by `meshcluster export`. Nodes: {nodes}. Links: {links}.
#   docker compose up                              the nodes stay up after the collector's verdict
#   docker compose up --exit-code-from collector   stop with it: 0 verified, 1 not
#   docker compose run --rm -e FAILED=SERVICE collector   verify again, without a stopped node
#   docker compose down --volumes

x-container: &container
  image: {image}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  volumes: ["control:{controls}"]

x-node: &node
  <<: *container
  cap_add: {capabilities}
  dns: [127.0.0.1]  # or Docker would pass queries on to the host's resolver
  sysctls:
{sysctls}

x-link: &link
  internal: true
  driver_opts:
    com.docker.network.bridge.inhibit_ipv4: "true"  # the host takes no address on the link

volumes:
  control: {{}}

services:
  collector:
    <<: *container
    network_mode: none"""

BUILD = """\
    build:
      context: {context}
      dockerfile: docker/Dockerfile
      args:
        BASE_IMAGE: ${{MESHCLUSTER_BASE_IMAGE:-python:3.13-slim}}
        OFFLINE: ${{MESHCLUSTER_OFFLINE:-}}"""


def write_compose(topology: Topology, settings: Settings, options: ExportOptions) -> str:
    plan = AddressPlan(topology)
    subnets = _subnets(topology.link_count, options)
    head = HEAD.format(
        nodes=len(topology.costs),
        links=topology.link_count,
        image=image_name(options),
        controls=containers.CONTROLS,
        capabilities=quoted(containers.CAPABILITIES),
        sysctls="\n".join(f"    {name}: {value}" for name, value in containers.SYSCTLS.items()),
    )
    lines = [head]
    if options.build is not None:
        lines.append(BUILD.format(context=quoted(options.build)))
    lines.append("    command:")
    lines += (
        f"      - {quoted(a)}" for a in collector_command(topology, settings, options.timeout)
    )

    for node, number in plan.numbers.items():
        links = {plan.link(node, other): cost for other, cost in topology.costs[node].items()}
        interfaces = {subnets[link]: cost for link, cost in links.items()}
        # IPv6 alone: Docker's firewall drops IPv4 from other subnets on an internal network.
        prefixes = [f"{plan.ipv6(node)}/128"]
        name = quoted(containers.host_name(number, node))
        networks = ", ".join(f"link{link}" for link in links)
        command = containers.node_command(node, interfaces, prefixes, settings)
        uplink = gateway_arguments(topology, node, settings.mode, installs=True)
        command += (flag for flag in uplink if flag != "--announce=0.0.0.0/0")
        environment = containers.node_environment(number, prefixes)
        if settings.auth:
            environment["LAB_KEY"] = f"{containers.CONTROLS}/mesh.key"
        lines += [
            f"\n  {name}:",
            "    <<: *node",
            f"    hostname: {name}",
            f"    networks: [{networks}]" if links else "    network_mode: none",
            f"    environment: {quoted(environment)}",
            f"    command: {quoted(command)}",
        ]
    if subnets:
        lines.append("\nnetworks:")
    for link, subnet in enumerate(subnets):
        lines.append(f'  link{link}: {{<<: *link, ipam: {{config: [{{subnet: "{subnet}"}}]}}}}')
    return "\n".join(lines) + "\n"


def _subnets(count: int, options: ExportOptions) -> list[str]:
    pool = options.subnet
    if pool.overlaps(IPV4):
        raise InputError(f"--subnet {pool} overlaps {IPV4}, which is for the nodes' own addresses")
    room = pool.num_addresses >> (32 - LINK_PREFIX)
    if count > room:
        raise InputError(
            f"--subnet {pool} has room for {room} links, not {count}; give a wider one"
        )
    return [str(subnet) for subnet in islice(pool.subnets(new_prefix=LINK_PREFIX), count)]


def image_name(options: ExportOptions) -> str:
    return quoted(options.image) if options.image else "${MESHCLUSTER_IMAGE:-meshnode}"


def quoted(value: object) -> str:
    """Return `value` as YAML, of which JSON is a part, with nothing left for compose to expand."""
    if isinstance(value, str) and '"' in value and value.isprintable():  # spares the backslashes
        written = "'" + value.replace("'", "''") + "'"
    else:
        written = json.dumps(value, ensure_ascii=False)
    return written.replace("$", "$$")
