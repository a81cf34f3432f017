"""Excel workbooks: a sheet of links, laid out like a CSV file, and any sheets of nodes."""

from cluster.topology.builder import Builder
from cluster.topology.model import Topology
from cluster.topology.readers import edgelist, headers, tables
from cluster.topology.source import Source

NAME = "xlsx"


def detect(source: Source) -> bool:
    return source.sheets is not None


def read(source: Source, builder: Builder) -> Topology:
    if source.sheets is None:
        raise source.error("not an xlsx workbook")
    others = {}
    for title, rows in source.sheets.items():
        builder.source = Source(f"{source.name}, sheet {title!r}", "")
        rows = [row for row in rows if not row[1][0].startswith("# ")]
        if not tables.read_nodes(rows, builder):
            others[title] = rows
    if others:
        title = max(
            others, key=lambda name: (headers.has_header(others[name]), "link" in name.casefold())
        )
        if len(others) > 1:
            builder.note(f"read the links of sheet {title!r} only")
        builder.source = Source(f"{source.name}, sheet {title!r}", "")
        comments = "\n".join(cells[0] for _, cells in source.sheets[title])
        edgelist.read_rows(others[title], builder, edgelist.declared_direction(comments))
    builder.source = source
    return builder.finish(lists_nodes=False)
