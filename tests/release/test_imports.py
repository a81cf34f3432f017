import ast
from importlib import import_module


def defined_names(path):
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield statement.name
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in getattr(statement, "targets", None) or [statement.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))


def test_every_released_name_is_still_at_its_import_path(released):
    paths = [p for top in ("meshnode", "cluster") for p in (released / top).rglob("*.py")]
    assert len(paths) > 150
    missing = []
    for path in paths:
        if path.relative_to(released).as_posix() == "cluster/__main__.py":  # importing runs it
            continue
        name = ".".join(path.relative_to(released).with_suffix("").parts)
        module = import_module(name.removesuffix(".__init__"))
        public = [n for n in defined_names(path) if not n.startswith("_") and len(n) > 1]
        missing += [f"{name}.{n}" for n in public if not hasattr(module, n)]
    assert not missing
