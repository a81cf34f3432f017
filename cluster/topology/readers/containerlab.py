"""containerlab's topology files. The YAML is parsed into text, and no object is constructed."""

import re
from typing import Any

import yaml

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.source import MAX_DEPTH, TOO_DEEP, Source

NAME = "containerlab"

MAX_CHARACTERS = 4 * 2**20
MAX_VALUES = 1_000_000
"""With aliases written out. Nine lines of aliases can stand for a billion values."""

_START = re.compile(r"""^["']?topology["']?[ \t]*:(?=\s|$)""", re.MULTILINE)
_OUTSIDE = {"host", "mgmt-net", "macvlan"}
"""What a brief link may name in place of a node."""
_PLAIN_TAG = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def detect(source: Source) -> bool:
    return source.json is None and bool(_START.search(source.text))


def read(source: Source, builder: Builder) -> Topology:
    topology = _entries(_entries(_compose(source)).get("topology"))
    if not isinstance(topology.get("nodes"), yaml.MappingNode):
        raise source.error("a containerlab file needs 'nodes' under 'topology'")
    nodes = _entries(topology["nodes"])
    ids: dict[str | None, str] = {}
    for name, node in nodes.items():
        labels = _entries(_entries(node).get("labels"))
        facts = {"gateway": _text(labels.get("meshnode-gateway"))}
        ids[name] = builder.node(_text(labels.get("meshnode-id")) or name, _line(node), None, facts)
    links = topology.get("links")
    if links is not None and not isinstance(links, yaml.SequenceNode) and _text(links) != "":
        raise source.error("'links' must be a list", _line(links))
    builder.expect("mtu")
    for link in links.value if isinstance(links, yaml.SequenceNode) else ():
        entries = _entries(link)
        endpoints = entries.pop("endpoints", None)
        if endpoints is None and "endpoint" in entries:  # host, mgmt-net, macvlan, vxlan, dummy
            builder.skip("link{s} out of the lab")
            continue
        if not isinstance(endpoints, yaml.SequenceNode) or len(endpoints.value) != 2:
            raise source.error("a link needs 'endpoints', a list of two", _line(link))
        a, b = map(_node_of, endpoints.value)
        if _OUTSIDE.intersection((a, b)) - nodes.keys():
            builder.skip("link{s} out of the lab")
            continue
        entries = _entries(entries.get("labels")) | _entries(entries.get("vars")) | entries
        attributes = {key: _text(value) for key, value in entries.items()}
        a, b, back = ids.get(a, a), ids.get(b, b), attributes.pop("reverse_cost", None)
        builder.link(a, b, _line(link), attributes, directed=bool(back))
        if back:
            builder.link(b, a, _line(link), attributes | {"cost": back}, directed=True)
    return builder.finish(lists_nodes=True)


def _compose(source: Source) -> Any:
    if len(source.text) > MAX_CHARACTERS:
        raise source.error(f"larger than the limit of {MAX_CHARACTERS // 2**20} MiB for YAML")
    try:
        _check_limits(source)
        return yaml.compose(source.text, _LOADER)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        cause = f"not valid YAML: {getattr(error, 'problem', None) or 'a control character'}"
        if "nesting depth" in cause:  # libyaml looks ahead, and may meet its own limit first
            cause = TOO_DEEP
        elif "{{" in source.text:
            cause += "; render a template first"
        raise source.error(cause, mark.line + 1 if mark else None) from None


def _check_limits(source: Source) -> None:
    """Measure size and depth as they would be with aliases written out, in one pass."""
    anchors: dict[str | None, tuple[int, int]] = {}  # values and levels
    opened: list[tuple[str | None, int]] = []  # anchor, and the count of values before it
    deepest: list[int] = [0]
    values = 0
    for event in yaml.parse(source.text, _LOADER):
        if (tag := getattr(event, "tag", None)) and not _PLAIN_TAG.fullmatch(tag):
            raise source.error(f"YAML tags are not expanded; remove {tag[:60]!r}", _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise source.error("a YAML alias must follow the value it names", _line(event))
            size, levels = anchors[event.anchor]
            values += size
            deepest[-1] = max(deepest[-1], len(opened) + levels)
        elif isinstance(event, yaml.ScalarEvent):
            values += 1
            anchors[event.anchor] = 1, 0
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            deepest.append(len(opened))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), depth = opened.pop(), deepest.pop()
            anchors[anchor] = values - before, depth - len(opened)
            deepest[-1] = max(deepest[-1], depth)
        if deepest[-1] > MAX_DEPTH:
            raise source.error(TOO_DEEP, _line(event))
        if values > MAX_VALUES:
            cause = f"above the limit of {MAX_VALUES:,} YAML values, counting those in aliases"
            raise source.error(cause, _line(event))


def _entries(node: Any) -> dict[str, Any]:
    """Return a mapping's entries, with those of its merge keys. Anything else has none."""
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if _text(key) == "<<":
            for part in value.value if isinstance(value, yaml.SequenceNode) else (value,):
                merged = _entries(part) | merged
        else:
            own[_text(key) or ""] = value
    return merged | own


def _text(node: Any) -> str | None:
    if not isinstance(node, yaml.ScalarNode):
        return None
    return "" if node.tag.endswith(":null") else str(node.value)


def _node_of(endpoint: Any) -> str | None:
    if (brief := _text(endpoint)) is not None:
        return brief.partition(":")[0]
    return _text(_entries(endpoint).get("node"))


def _line(item: Any) -> int:
    return int(item.start_mark.line) + 1
