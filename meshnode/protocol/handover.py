"""A node's state as bytes, so that new code can carry on its sessions.

The neighbours then see only a short silence, and no route changes. Most of the state is the
records that they sent, which the new code takes in as if they came again. So the format changes
no more than the wire does. It is a msgpack map, and a later release may add keys.
"""

from typing import Any

import msgpack

from meshnode.protocol.session import records, wire
from meshnode.protocol.session.beacons import Channel
from meshnode.protocol.session.link import Address, Link
from meshnode.protocol.session.records import Record
from meshnode.protocol.session.sensing import Sensing
from meshnode.protocol.settings import Settings
from meshnode.protocol.tables import Tables

FORMAT = 1

State = dict[str, Any]


def save(boot: int, sensing: Sensing, tables: Tables, now: float) -> bytes:
    following = tables.following
    state = {
        "format": FORMAT,
        "node": _identity(tables.settings),
        "boot": boot,
        "interfaces": [
            (each.group, each.cost, each.kind, (c := each.channel) and (c.token, c.number))
            for each in sensing.interfaces.values()
        ],
        "links": [_save_link(sensing, link, now) for link in sensing.links.values()],
        "routes": tables.router.save(),
        "criticals": tables.criticals.save(),
        "summaries": list(tables.directory.entries.values()),
        "pages": [page for pages in tables.overflow.held.values() for page in pages.values()],
        "prefixes": tables.prefixes,
        "followed": following and [(k, dict(s)) for k, s in following.shares.items()],
        "addresses": following and following.addresses,
    }
    return wire.pack(state)


def read(data: bytes, settings: Settings) -> State:
    """Raise ValueError unless this node can carry on from `data`."""
    try:
        state: State = msgpack.unpackb(data, use_list=False)
        if state["format"] != FORMAT:
            raise ValueError(f"its format is {state['format']}, and this code reads {FORMAT}")
        if changed := [k for k, value in _identity(settings).items() if state["node"][k] != value]:
            raise ValueError(f"the node's {changed[0]} has changed")
    except (KeyError, TypeError, msgpack.UnpackException):
        raise ValueError("it is no saved node") from None
    return state


def restore(state: State, sensing: Sensing, tables: Tables, now: float) -> None:
    for group, cost, kind, channel in state["interfaces"]:
        sensing.add_interface(group := Address(*group), cost, now, kind)
        if channel:
            sensing.interfaces[group.interface].channel = Channel(*channel)
    links = [_restore_link(saved, sensing, tables, now) for saved in state["links"]]
    sensing.await_claims(now)
    tables.share_neighbours()
    tables.router.restore(state["routes"], now)
    tables.criticals.restore(state["criticals"], now)
    tables.directory.restore(list(state["summaries"]))
    for origin in dict.fromkeys(page[1] for page in state["pages"]):
        tables.overflow.hold(origin, {p[2]: p for p in state["pages"] if p[1] == origin})
    tables.prefixes = state["prefixes"]
    if tables.following:
        tables.following.set_addresses(state["addresses"])
        for key, shares in state["followed"]:
            tables.following.follow(key, shares)
    for link, saved in zip(links, state["links"], strict=True):
        for lane, keys in saved["owed"]:
            if lane in tables.sources:
                link.outbox.mark(lane, keys)
    tables.route_pass(now)
    tables.centrality_pass(now)  # before anything is sent, so that the same amounts are
    tables.moved.update(dict.fromkeys(tables.router.routes))


def _identity(settings: Settings) -> State:
    return {name: getattr(settings, name) for name in ("id", "mode", "score", "follow")}


def _save_link(sensing: Sensing, link: Link, now: float) -> State:
    endpoint = sensing.endpoints[link.address]
    return {
        "address": link.address,
        "endpoint": (endpoint.cost, endpoint.kind, endpoint.configured, endpoint.session_token),
        "peer": link.peer,
        "heard": _heard(link),
        "owed": link.outbox.owed(),
        **link.save(now),
    }


def _restore_link(saved: State, sensing: Sensing, tables: Tables, now: float) -> Link:
    peer = wire.Introduction(*saved["peer"])
    link = sensing.reopen(Address(*saved["address"]), peer, now, *saved["endpoint"])
    tables.receive(link, list(saved["heard"]), now)
    link.restore(saved, now)
    tables.link_changed(link, True, now)  # its cost is the measured one again
    return link


def _heard(link: Link) -> list[Record]:
    heard: list[Record] = []
    for kind, table in link.heard.items():
        if kind == records.MEMBER:
            heard += [(kind, *entry) for entry in table.items()]
        elif kind == records.PREFIXES:
            heard += [page for pages in table.values() for page in pages.values()]
        else:
            heard += table.values()
    return heard
