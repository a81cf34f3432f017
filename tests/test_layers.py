"""What import-linter cannot see: the runtime gets at no table through the node."""

import ast
from pathlib import Path
from random import Random

from meshnode.protocol import Node, Settings

RUNTIME = Path(__file__).resolve().parents[1] / "meshnode/runtime"
TABLES = {"tables", "sensing", "schedule", "router", "criticals", "directory", "following"}
TABLES |= {"neighbours", "neighbourhood", "dance"}


def test_the_runtime_only_asks_the_node():
    assert vars(Node(Settings("a"), 0, Random(0))).keys() >= TABLES
    of_nodes = [
        (path.name, item.attr)
        for path in RUNTIME.rglob("*.py")
        for item in ast.walk(ast.parse(path.read_text()))
        if isinstance(item, ast.Attribute) and ast.unparse(item.value).endswith("node")
    ]
    assert ("driver.py", "tick") in of_nodes
    assert not [use for use in of_nodes if use[1] in TABLES or use[1].startswith("_")]
