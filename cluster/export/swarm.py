"""A Docker Swarm stack: a service per node on one internal overlay, and the collector.

Links are `--peer` settings. With `dnsrr` a service's name is its task's own address, which is
where its datagrams come from. Behind a virtual IP its peers would drop them as a stranger's.
"""

from cluster.containers import node as containers
from cluster.containers.node import ExportOptions
from cluster.errors import InputError
from cluster.export.collector import collector_command
from cluster.export.compose import image_name, quoted
from cluster.model.gateways import gateway_arguments
from cluster.model.settings import Settings
from cluster.topology import Topology
from meshnode.config import PORT
from meshnode.cost import format_cost

SPARE_ADDRESSES = 8
"""The network's own, the collector's, and some for the machines, which take one each."""

HEAD = """\
# Written by `meshcluster export`. Nodes: {nodes}. Links: {links}.
#   meshnode keygen mesh.key                      beside this file
#   docker stack deploy --compose-file FILE mesh
#   docker service logs mesh_collector            the verdict
#   docker service update --detach --force mesh_collector   verify again
#   docker stack rm mesh
version: "3.8"

x-container: &container
  image: {image}
  read_only: true
  cap_drop: [ALL]
  networks: [mesh]
  dns: [127.0.0.1]  # or Docker would pass queries on to the host's resolver
  environment:
    MESHNODE_CONTROL: /tmp/node.sock
    RES_OPTIONS: timeout:1 attempts:1  # or looking up a service that has no task takes 10 s

x-node: &node
  <<: *container
  volumes: [{{type: tmpfs, target: /tmp}}]
  secrets: [{{source: key, target: mesh.key, uid: "7436", mode: 0400}}]
  deploy:
    endpoint_mode: dnsrr  # a node accepts datagrams only from the address of its peer's name
    restart_policy: {{delay: 1s}}

secrets:
  key: {{file: ./mesh.key}}

networks:
  mesh: {{driver: overlay, internal: true, ipam: {{config: [{{subnet: "{subnet}"}}]}}}}

services:
  collector:
    <<: *container
    deploy:
      endpoint_mode: dnsrr
      restart_policy: {{condition: none}}
      # On a worker that is lost it would never run, and `service logs` would hang.
      placement: {{constraints: [node.role == manager]}}
    command:"""


def write_swarm(topology: Topology, settings: Settings, options: ExportOptions) -> str:
    count = len(topology.costs)
    if options.subnet.num_addresses < 2 * count + SPARE_ADDRESSES:  # a task that moves has two
        raise InputError(f"--subnet {options.subnet} is too small for {count} nodes")
    names = {node: containers.dns_name(number, node) for number, node in enumerate(topology.nodes)}
    head = HEAD.format(
        nodes=count,
        links=topology.link_count,
        image=image_name(options),
        subnet=options.subnet,
    )
    collector = collector_command(topology, settings, options.timeout, containers.HTTP_PORT)
    lines = [head, *(f"      - {quoted(word)}" for word in collector)]
    for node, costs in topology.costs.items():
        # The id is an argument, because Swarm expands templates in the environment.
        command = [
            *("meshnode", "start", f"--id={node}", f"--listen=0.0.0.0:{PORT}"),
            *(f"--peer={names[n]}:{PORT},cost={format_cost(cost)}" for n, cost in costs.items()),
            f"--http=0.0.0.0:{containers.HTTP_PORT}",
            "--key-file=/run/secrets/mesh.key",
            *gateway_arguments(topology, node, settings.mode, installs=False),
            *settings.node_arguments(),
        ]
        lines += [f"\n  {quoted(names[node])}:", "    <<: *node", f"    command: {quoted(command)}"]
    return "\n".join(lines) + "\n"
