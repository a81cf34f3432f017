"""GeoJSON: points are nodes, and a line links what lies at its two ends."""

from typing import Any

from cluster.topology.builder import Builder, number
from cluster.topology.facts import Facts, position
from cluster.topology.model import Topology
from cluster.topology.source import JsonPath, Source

NAME = "geojson"

Place = tuple[float, float]


def detect(source: Source) -> bool:
    return isinstance(source.json, dict) and source.json.get("type") == "FeatureCollection"


def read(source: Source, builder: Builder) -> Topology:
    lines: list[tuple[JsonPath, Any, dict[str, Any]]] = []
    at: dict[Place, list[str]] = {}
    for where, feature in source.objects(source.json, (), "features"):
        given = feature.get("properties")
        given = given if isinstance(given, dict) else {}
        match feature.get("geometry"):
            case {"type": "Point", "coordinates": point}:
                place = _place(source, point, where)
                label = given.get("name") or given.get("hostname") or given.get("label")
                ids = given.get("id"), given.get("node_id"), feature.get("id"), label, _name(place)
                node = builder.node(next(i for i in ids if i is not None), where, label, given)
                builder.tell(node, Facts(position=position(*place)))
                at.setdefault(place, []).append(node)
            case {"type": "LineString", "coordinates": points}:
                lines.append((where, points, given))
            case {"type": "MultiLineString", "coordinates": [*parts]}:
                lines += [(where, points, given) for points in parts]
            case _:
                builder.skip("feature{s} other than points and lines")
    has_points, unclear = bool(at), 0
    for where, points, given in lines:
        if not isinstance(points, list) or len(points) < 2:
            raise source.error("a line needs two positions", where)
        given, ends = dict(given), []
        for point, keys in ((points[0], ("source", "from")), (points[-1], ("target", "to"))):
            place = _place(source, point, where)
            named = [str(given.pop(key)) for key in keys if given.get(key) is not None]
            # `source` may also credit the data, so it counts only if it names a point.
            known = [name for name in named if name in builder.listed] or at.get(place)
            unclear += len(known or ()) > 1
            ends.append(known[0] if known else _name(place))
            builder.tell(ends[-1], Facts(position=position(*place)))
        builder.link(ends[0], ends[1], where, given)
    if unclear:
        builder.note(f"took the first of several points at {unclear:,} of the lines' ends")
    return builder.finish(lists_nodes=has_points)


def _place(source: Source, point: object, where: JsonPath) -> Place:
    """Return latitude and longitude to a tenth of a metre. GeoJSON has them the other way round."""
    east, north = map(number, [*point, None, None][:2] if isinstance(point, list) else [None] * 2)
    if north is None or east is None or not (abs(north) <= 90 and abs(east) <= 180):
        raise source.error("a position must be [longitude, latitude] in degrees (WGS 84)", where)
    return round(north, 6), round(east, 6)


def _name(place: Place) -> str:
    north, east = (f"{abs(degrees):.6f}".rstrip("0").rstrip(".") for degrees in place)
    return f"{north}{'NS'[place[0] < 0]}{east}{'EW'[place[1] < 0]}"
