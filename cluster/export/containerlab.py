"""A containerlab file: a `linux` node for each node, and a veth pair for each link."""

import json
import re
import shlex

from cluster.containers import node as containers
from cluster.containers.node import ExportOptions
from cluster.model.addresses import AddressPlan
from cluster.model.gateways import gateway_arguments
from cluster.model.settings import Settings
from cluster.topology import Topology
from meshnode.cost import format_cost

KEY = "/run/meshnode.key"

HEAD = """\
# Written by `meshcluster export`. Nodes: {nodes}. Links: {links}.
{keygen}#   containerlab deploy --topo FILE
#   meshcluster collect clab-mesh-NODE:{port} ...
#   containerlab destroy --topo FILE
name: mesh
topology:
  defaults:
    kind: linux
    image: {image}"""


def write_containerlab(topology: Topology, settings: Settings, options: ExportOptions) -> str:
    plan, names = AddressPlan(topology), _names(topology)
    head = HEAD.format(
        nodes=len(names),
        links=topology.link_count,
        keygen="#   meshnode keygen mesh.key   beside this file\n" * settings.auth,
        port=containers.HTTP_PORT,
        image=_text(options.image or "meshnode"),
    )
    lines = [head]
    if settings.auth:  # the file is its maker's alone, so only root can read it in a container
        lines += ['    user: "0"', f'    binds: ["mesh.key:{KEY}:ro"]']
    lines += ["    sysctls:", *(f'      {k}: "{v}"' for k, v in containers.SYSCTLS.items())]
    lines.append("  nodes:")
    # eth0 is containerlab's management network.
    ports = {
        node: {other: f"eth{number}" for number, other in enumerate(costs, 1)}
        for node, costs in topology.costs.items()
    }
    for node, costs in topology.costs.items():
        interfaces = {ports[node][other]: cost for other, cost in costs.items()}
        command = containers.node_command(node, interfaces, plan.prefixes(node), settings)
        command += gateway_arguments(topology, node, settings.mode, installs=True)
        command.append(f"--http=0.0.0.0:{containers.HTTP_PORT}")
        command += [f"--key-file={KEY}"] * settings.auth
        lines += [
            f"    {_text(names[node])}:",
            f"      cmd: {_text(shlex.join(command))}",
            f"      env: {{LAB_ADDRESSES: {_text(' '.join(plan.prefixes(node)))}}}",
        ]
        labels = [f"meshnode-id: {_text(node)}"] * (names[node] != node)
        labels += ['meshnode-gateway: "true"'] * (node in topology.gateways)
        if labels:
            lines.append(f"      labels: {{{', '.join(labels)}}}")
    if topology.link_count:
        lines.append("  links:")
    for a, b in topology.links():
        there, back = format_cost(topology.costs[a][b]), format_cost(topology.costs[b][a])
        reverse = f', reverse_cost: "{back}"' * (back != there)
        lines += [
            f'    - endpoints: ["{names[a]}:{ports[a][b]}", "{names[b]}:{ports[b][a]}"]',
            f'      vars: {{cost: "{there}"{reverse}}}',
        ]
    return "\n".join(lines) + "\n"


def _names(topology: Topology) -> dict[str, str]:
    """Keep each id that can end a container's host name, in which case makes no difference."""
    names, taken = {}, {"host", "mgmt-net", "macvlan"}
    for number, node in enumerate(topology.nodes):
        plain = re.fullmatch(r"(?!node-\d+$)[a-z0-9]([a-z0-9-]{0,40}[a-z0-9])?", node, re.I | re.A)
        names[node] = node if plain and node.lower() not in taken else f"node-{number}"
        taken.add(names[node].lower())
    return names


def _text(value: str) -> str:
    """Return a YAML string. containerlab expands variables and templates before it parses."""
    return json.dumps(value, ensure_ascii=False).replace("$", r"\x24").replace("{", r"\x7b")
