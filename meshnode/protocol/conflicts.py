"""Settings of other nodes that make values wrong: another mode or score, or an id used twice."""

from meshnode.protocol.session.link import Link
from meshnode.protocol.settings import Settings
from meshnode.protocol.tables import Tables


def mismatches(link: Link, settings: Settings) -> list[str]:
    return [
        f"neighbour {link.id!r} has {setting} {theirs!r} and this node {ours!r}, "
        f"so {effect}: give all nodes the same --{setting}"
        for setting, theirs, ours, effect in (
            ("score", link.peer.score, settings.score, "DANCE roles are wrong"),
            ("mode", link.peer.mode, settings.mode, "no route crosses the link"),
        )
        if theirs != ours
    ]


def find_duplicates(tables: Tables, now: float) -> list[str]:
    """Return the ids that have had two boots for too long to be a restart."""
    patience = tables.settings.timing.dispute
    disputed = [key for key, since in tables.directory.disputed.items() if now - since > patience]
    return sorted({*disputed, *tables.neighbours.twins(patience)})


def duplicate_warning(node_id: str) -> str:
    return f"two nodes use the id {node_id!r}, so routes and values are wrong: rename one"
