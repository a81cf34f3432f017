# Written by `meshcluster export`. Nodes: 7. Links: 8.
#   docker compose up                              the nodes stay up after the collector's verdict
#   docker compose up --exit-code-from collector   stop with it: 0 verified, 1 not
#   docker compose run --rm -e FAILED=SERVICE collector   verify again, without a stopped node
#   docker compose down --volumes

x-container: &container
  image: ${MESHCLUSTER_IMAGE:-meshnode}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  volumes: ["control:/run/meshnode"]

x-node: &node
  <<: *container
  cap_add: ["NET_ADMIN", "NET_RAW"]
  dns: [127.0.0.1]  # or Docker would pass queries on to the host's resolver
  sysctls:
    net.ipv4.ip_forward: 1
    net.ipv4.ip_default_ttl: 255
    net.ipv4.conf.all.rp_filter: 0
    net.ipv4.conf.default.rp_filter: 0
    net.ipv6.conf.all.disable_ipv6: 0
    net.ipv6.conf.all.forwarding: 1
    net.ipv6.conf.default.accept_dad: 0
    net.ipv6.conf.default.hop_limit: 255

x-link: &link
  internal: true
  driver_opts:
    com.docker.network.bridge.inhibit_ipv4: "true"  # the host takes no address on the link

volumes:
  control: {}

services:
  collector:
    <<: *container
    network_mode: none
    build:
      context: ".."
      dockerfile: docker/Dockerfile
      args:
        BASE_IMAGE: ${MESHCLUSTER_BASE_IMAGE:-python:3.13-slim}
        OFFLINE: ${MESHCLUSTER_OFFLINE:-}
    command:
      - "python3"
      - "-m"
      - "cluster.export.collector"
      - '{"format": 1, "mode": "full", "score": "volume", "timeout": 42}'
      - '{"id": "s", "costs": {"a": "1", "b": "1"}}'
      - '{"id": "a", "costs": {"s": "1", "c": "1", "d": "1"}}'
      - '{"id": "b", "costs": {"s": "1", "e": "1"}}'
      - '{"id": "c", "costs": {"a": "1", "t": "1"}}'
      - '{"id": "d", "costs": {"a": "1", "t": "1"}}'
      - '{"id": "e", "costs": {"b": "1", "t": "1"}}'
      - '{"id": "t", "costs": {"c": "1", "d": "1", "e": "1"}}'

  "s":
    <<: *node
    hostname: "s"
    networks: [link0, link3]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/0.sock", "LAB_ADDRESSES": "fd74:36::1/128"}
    command: ["lab-node", "--id=s", "--interface=198.19.0.0/29,cost=1", "--interface=198.19.0.24/29,cost=1", "--announce=fd74:36::1/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "a":
    <<: *node
    hostname: "a"
    networks: [link0, link1, link2]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/1.sock", "LAB_ADDRESSES": "fd74:36::2/128"}
    command: ["lab-node", "--id=a", "--interface=198.19.0.0/29,cost=1", "--interface=198.19.0.8/29,cost=1", "--interface=198.19.0.16/29,cost=1", "--announce=fd74:36::2/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "b":
    <<: *node
    hostname: "b"
    networks: [link3, link4]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/2.sock", "LAB_ADDRESSES": "fd74:36::3/128"}
    command: ["lab-node", "--id=b", "--interface=198.19.0.24/29,cost=1", "--interface=198.19.0.32/29,cost=1", "--announce=fd74:36::3/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "c":
    <<: *node
    hostname: "c"
    networks: [link1, link5]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/3.sock", "LAB_ADDRESSES": "fd74:36::4/128"}
    command: ["lab-node", "--id=c", "--interface=198.19.0.8/29,cost=1", "--interface=198.19.0.40/29,cost=1", "--announce=fd74:36::4/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "d":
    <<: *node
    hostname: "d"
    networks: [link2, link6]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/4.sock", "LAB_ADDRESSES": "fd74:36::5/128"}
    command: ["lab-node", "--id=d", "--interface=198.19.0.16/29,cost=1", "--interface=198.19.0.48/29,cost=1", "--announce=fd74:36::5/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "e":
    <<: *node
    hostname: "e"
    networks: [link4, link7]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/5.sock", "LAB_ADDRESSES": "fd74:36::6/128"}
    command: ["lab-node", "--id=e", "--interface=198.19.0.32/29,cost=1", "--interface=198.19.0.56/29,cost=1", "--announce=fd74:36::6/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

  "t":
    <<: *node
    hostname: "t"
    networks: [link5, link6, link7]
    environment: {"MESHNODE_CONTROL": "/run/meshnode/6.sock", "LAB_ADDRESSES": "fd74:36::7/128"}
    command: ["lab-node", "--id=t", "--interface=198.19.0.40/29,cost=1", "--interface=198.19.0.48/29,cost=1", "--interface=198.19.0.56/29,cost=1", "--announce=fd74:36::7/128", "--install-routes", "--hello=1.0", "--mode=full", "--score=volume", "--log-level=info"]

networks:
  link0: {<<: *link, ipam: {config: [{subnet: "198.19.0.0/29"}]}}
  link1: {<<: *link, ipam: {config: [{subnet: "198.19.0.8/29"}]}}
  link2: {<<: *link, ipam: {config: [{subnet: "198.19.0.16/29"}]}}
  link3: {<<: *link, ipam: {config: [{subnet: "198.19.0.24/29"}]}}
  link4: {<<: *link, ipam: {config: [{subnet: "198.19.0.32/29"}]}}
  link5: {<<: *link, ipam: {config: [{subnet: "198.19.0.40/29"}]}}
  link6: {<<: *link, ipam: {config: [{subnet: "198.19.0.48/29"}]}}
  link7: {<<: *link, ipam: {config: [{subnet: "198.19.0.56/29"}]}}
