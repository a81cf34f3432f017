"""The run record: all that a later command needs to reach a network or to remove it."""

import json
import os
import re
import secrets
import stat
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from cluster.model.faults import (
    Change,
    Conditions,
    FailLink,
    FailNode,
    SetCost,
    SetDelay,
    SetLoss,
    SetRate,
)
from cluster.model.settings import Settings
from cluster.topology import Topology

FORMAT = 1
EDITED_FORMAT = 2
"""Of a lab that was edited. A release that reads only 1 would number its nodes wrongly."""
FILE = "record.json"
DRAFT = "record.json.new"


@dataclass
class Record:
    topology: Topology
    """As it was built and edited. `conditions` holds its faults, costs and losses."""
    settings: Settings
    name: str = ""
    backend: str = ""
    directory: Path | None = None
    """Holds the record and whatever else the backend puts there. None: nothing is saved."""
    stays: bool = False
    """Whether the nodes outlive the command that starts them: `up`, not `run`."""
    token: str = field(default_factory=lambda: secrets.token_hex(4))
    """Eight hex digits that go into the name of all that is made, so no other lab has it."""
    made: dict[str, Any] = field(default_factory=dict)
    """The backend's own notes, as JSON. It notes a thing and saves before it makes the thing."""
    ready: bool = False
    """Whether the start finished."""
    conditions: Conditions = field(default_factory=Conditions)
    created_at: float = field(default_factory=time.time)
    changed_at: float = field(default_factory=time.time)
    converged_in: float | None = None
    """Seconds from `changed_at` until the values were exact."""
    source: str | None = None
    """The file that the topology came from. It is never read again, and no output replaces it."""

    def save(self) -> None:
        """Replace the file in one step, so that a crash leaves the old record or the new."""
        if self.directory is None:
            return
        document = self._as_json()
        _replace(self.directory, document)
        if spare := self.made.get("spare_in"):
            with suppress(FileNotFoundError):  # not made yet, or gone with a reboot
                if is_private(Path(spare)):
                    _replace(Path(spare), document | {"home": str(self.directory)})

    def keep_spare(self, directory: Path) -> None:
        """Save a copy there from now on, by which `store` finds a lab whose record is lost."""
        self.made["spare_in"] = str(directory)
        self.save()

    def note_change(self) -> None:
        self.changed_at, self.converged_in = time.time(), None
        self.save()

    def _as_json(self) -> dict[str, Any]:
        logs, conditions = self.settings.logs, self.conditions
        settings = asdict(self.settings) | {"logs": logs and str(logs.absolute())}
        if not self.settings.radio:  # so that an earlier release can still open the lab
            del settings["radio"]
        if not self.settings.follows:
            del settings["routing"]
        return {
            "format": EDITED_FORMAT if self.topology.numbers else FORMAT,
            **{name: getattr(self, name) for name in PLAIN_FIELDS},
            "topology": {name: getattr(self.topology, name) for name in TOPOLOGY_FIELDS},
            **_radio_as_json(self.topology),
            "gateways": sorted(self.topology.gateways),
            "offline": sorted(self.topology.offline),
            "positions": self.topology.positions,
            "clients": self.topology.clients,
            "numbers": self.topology.numbers,
            "settings": settings,
            "conditions": {
                "nodes": conditions.nodes,
                "links": [[*link, how] for link, how in conditions.links.items()],
                "costs": [[*link, cost] for link, cost in conditions.costs.items()],
                "losses": [[*link, loss] for link, loss in conditions.losses.items()],
                "rates": [[*link, bits] for link, bits in conditions.rates.items()],
                "delays": [[*link, seconds] for link, seconds in conditions.delays.items()],
                "forwarding": sorted(conditions.forwarding),
            },
        }

    @classmethod
    def from_json(cls, document: Any, directory: Path) -> "Record":
        """Read what `save` wrote. Anything else raises an error of the usual kinds."""
        for name, kind in PLAIN_FIELDS.items():
            if not isinstance(document[name], kind):
                raise TypeError(f"{name} has the wrong type")
        if not re.fullmatch("[0-9a-f]{8}", document["token"]):
            raise ValueError("the token is not eight hex digits")
        topology = _topology_from_json(document)
        if not topology.costs or not all(
            topology.costs[b][a] > 0 for a in topology.costs for b in topology.costs[a]
        ):
            raise ValueError("the topology is not valid")
        given = document["settings"]
        logs = given["logs"] and Path(given["logs"])
        settings = Settings(**given | {"logs": logs, "extra": tuple(given["extra"])})
        plain = {name: document[name] for name in PLAIN_FIELDS}
        record = cls(topology, settings, directory.name, directory=directory, **plain)
        stored = document["conditions"]
        forwarding = stored.get("forwarding", ())
        changes: list[Change] = [
            *(FailNode(node, how, node in forwarding) for node, how in stored["nodes"].items()),
            *(FailLink(a, b, how) for a, b, how in stored["links"]),
            *(SetCost(a, b, cost, one_way=True) for a, b, cost in stored["costs"]),
            *(SetLoss(a, b, loss, one_way=True) for a, b, loss in stored["losses"]),
            *(SetRate(a, b, bits, one_way=True) for a, b, bits in stored.get("rates", ())),
            *(SetDelay(a, b, delay, one_way=True) for a, b, delay in stored.get("delays", ())),
        ]
        for change in changes:
            record.conditions.apply(change, topology)
        return record


def is_private(directory: Path) -> bool:
    """Anyone can make a directory in /tmp, so only the user's own is written to or believed."""
    status = directory.lstat()
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid()


def _replace(directory: Path, document: dict[str, Any]) -> None:
    (directory / DRAFT).write_text(json.dumps(document))
    os.replace(directory / DRAFT, directory / FILE)


def _radio_as_json(topology: Topology) -> dict[str, Any]:
    """These stand beside the topology, where an earlier release passes over them."""
    tables = {name: getattr(topology, name) for name in BY_DIRECTION}
    return {name: [[*way, v] for way, v in table.items()] for name, table in tables.items()}


def _topology_from_json(document: dict[str, Any]) -> Topology:
    fields = {**document["topology"]}
    for name in BY_DIRECTION:
        fields[name] = {(a, b): value for a, b, value in document.get(name, ())}
    topology = Topology(**fields, gateways=set(document.get("gateways", ())))
    topology.offline = set(document.get("offline", ()))
    topology.positions = {n: (a, b) for n, (a, b) in document.get("positions", {}).items()}
    topology.clients = dict(document.get("clients", {}))
    topology.numbers = {node: int(n) for node, n in document.get("numbers", {}).items()}
    if not topology.gateways <= set(topology.costs):
        raise ValueError("a gateway is no node of the topology")
    return topology


TOPOLOGY_FIELDS = ("name", "costs", "labels", "notices")
BY_DIRECTION = ("qualities", "types", "link_numbers")
"""The fields of a topology whose keys are pairs, which JSON has not."""
PLAIN_FIELDS: dict[str, Any] = {
    "backend": str,
    "stays": bool,
    "token": str,
    "made": dict,
    "ready": bool,
    "created_at": int | float,
    "changed_at": int | float,
    "converged_in": int | float | None,
    "source": str | None,
}
