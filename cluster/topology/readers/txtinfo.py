"""olsrd's txtinfo plugin: the tables Topology, MID and HNA."""

import re

from cluster.topology.builder import Builder, Field, number
from cluster.topology.facts import DEFAULT_ROUTES, Facts
from cluster.topology.model import Topology
from cluster.topology.radio import Radio
from cluster.topology.source import Source

NAME = "txtinfo"

_START = re.compile(
    r"^ *+(Table: *(Topology|Links|Neighbors|Routes|HNA|MID)\s*?$|Dest\S* IP\s+Last hop IP)",
    re.MULTILINE | re.IGNORECASE,
)
_HEADER = re.compile(r"Dest\S* IP\s+Last hop IP(.*)", re.IGNORECASE)
_ADDRESS = re.compile(r"[\da-fA-F]*[.:][\da-fA-F.:]*[.:][\da-fA-F]*")


def detect(source: Source) -> bool:
    return source.json is None and bool(_START.search(source.text))


def read(source: Source, builder: Builder) -> Topology:
    table, seen = "", False
    columns = ["lq", "nlq", "cost"]
    links, gateways = [], []
    for line_number, raw in enumerate(source.text.split("\n"), 1):
        if not (line := raw.strip()) or line.startswith("#"):
            continue
        if line.lower().startswith("table:"):
            table = line[6:].strip().lower()
        elif header := _HEADER.match(line):
            table, columns = "topology", header[1].lower().split()
        elif table == "mid" and not line.lower().startswith("ip address"):
            # Aliases may be followed by their validity time, or carry it after a colon.
            main, *aliases = re.split(r"[\s;,]+", line)
            for alias in aliases:
                if _ADDRESS.fullmatch(address := re.sub(r":\d+\.\d{3}$", "", alias)):
                    builder.alias(address, main)
        elif table == "hna":
            *network, gateway = [
                word for word in line.split() if _ADDRESS.match(word) or word == "0"
            ] or [""]
            if "/".join(network) in DEFAULT_ROUTES:  # old versions have a column for the mask
                gateways.append(gateway)
        elif table == "topology":
            cells = line.split()
            if len(cells) < 2 + min(len(columns), 3):
                raise source.error(f"{len(cells)} columns, not {2 + len(columns)}", line_number)
            links.append(
                (line_number, cells[1], cells[0], dict(zip(columns, cells[2:], strict=False)))
            )
        seen |= table == "topology"
    if not seen:
        raise source.error("it has no Topology table; ask txtinfo for /topology/mid")
    for gateway in gateways:
        builder.tell(gateway, Facts(gateway=True))
    builder.expect("lq", "nlq", "ilq", "vtime")
    for line_number, last_hop, destination, attributes in links:
        own = Field("etx")  # what old versions call the cost; they print 0.00 for a dead link
        if "etx" in attributes and not attributes["etx"].strip("0."):
            attributes["etx"] = "INFINITE"
        radio = Radio.of_etx(number(attributes.get("cost")))
        builder.link(
            last_hop, destination, line_number, attributes, directed=True, own=own, radio=radio
        )
    return builder.finish(lists_nodes=False)
