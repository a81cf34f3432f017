"""NetJSON: a NetworkGraph, or the first one of a NetworkCollection."""

import math

from cluster.topology.builder import Builder, Field, number
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.source import JsonPath, Source

NAME = "netjson"

_COST = Field("cost", broken=math.inf)


def detect(source: Source) -> bool:
    return _type(source.json) in ("NetworkGraph", "NetworkCollection")


def read(source: Source, builder: Builder) -> Topology:
    graph = source.json
    path: JsonPath = ()
    if _type(graph) == "NetworkCollection":
        members = source.objects(graph, path, "collection")
        graphs = [(where, member) for where, member in members if _type(member) == "NetworkGraph"]
        if not graphs:
            raise source.error("the collection holds no NetworkGraph")
        if len(graphs) > 1:
            builder.note(f"read the first of {len(graphs)} graphs")
        path, graph = graphs[0]

    # OLSRv2 lists the subnets that routers announce among the nodes.
    olsrv2 = isinstance(graph, dict) and str(graph.get("protocol")).lower() == "olsrv2"
    if olsrv2:
        builder.expect("in_cost", "hopcount", "in_text")
    builder.expect("cost_text")
    subnets = set()
    for where, entry in source.objects(graph, path, "nodes"):
        if olsrv2 and _type(entry.get("properties")) in ("lan", "attached"):
            subnets.add(str(entry.get("id")))
            continue
        properties = entry.get("properties")
        name = properties.get("hostname") if isinstance(properties, dict) else None
        node = builder.node(entry.get("id"), where, entry.get("label") or name, entry)
        if isinstance(addresses := entry.get("local_addresses"), list):
            for address in addresses:
                builder.alias(address, node)

    for where, entry in source.objects(graph, path, "links"):
        attributes = dict(entry)
        a, b = attributes.pop("source", None), attributes.pop("target", None)
        properties = attributes.pop("properties", None)
        if olsrv2 and (str(b) in subnets or _type(properties) in ("lan", "attached")):
            builder.skip("link{s} to subnets")
            subnet = properties.get("target_addr", b) if isinstance(properties, dict) else b
            builder.tell(str(a), Facts(gateway=str(subnet).endswith(DEFAULT_ROUTES)))
            continue
        if isinstance(properties, dict):
            attributes = properties | attributes
        if str(attributes.get("cost_text")).upper() == "INFINITE":  # olsrd's cost is finite
            attributes["cost"] = math.inf
        radio = _radio(str(graph.get("metric")).lower(), number(attributes.get("cost")))
        builder.link(a, b, where, attributes, directed=True, own=_COST, radio=radio)
    return builder.finish(lists_nodes=True)


def _radio(metric: str, cost: float | None) -> Radio:
    if metric.startswith("etx"):
        return Radio.of_etx(cost)
    return Radio.of_inverse(cost) if metric == "tq" else Radio()


def _type(value: object) -> object:
    return value.get("type") if isinstance(value, dict) else None
