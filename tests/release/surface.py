"""What a program can rely on: modules, their names and signatures, and the commands' flags.

Run as a script in the release's tree, it prints them as JSON. The tests describe this code with
the same functions, and compare.
"""

import ast
import dataclasses
import inspect
import json
from enum import EnumType
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer

PACKAGES = ("meshnode", "cluster")
PLAIN = (bool, int, float, str, type(None))
METHODS = (staticmethod, classmethod)


def public_names(path):
    """Those that the file defines or lists in `__all__`. What it merely imports is not promised."""
    for statement in ast.parse(path.read_text()).body:
        if isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield statement.name
        elif isinstance(statement, ast.Assign | ast.AnnAssign):
            for target in getattr(statement, "targets", None) or [statement.target]:
                if getattr(target, "id", None) == "__all__":
                    yield from ast.literal_eval(statement.value)
                else:
                    yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))


def modules(root):
    found = {}
    for path in sorted(p for top in PACKAGES for p in (root / top).rglob("*.py")):
        name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
        if name != "cluster.__main__":  # importing runs it
            module = import_module(name)
            names = [n for n in public_names(path) if not n.startswith("_")]
            found[name] = {n: describe(getattr(module, n)) for n in names if hasattr(module, n)}
    return found


def describe(value):
    if inspect.isclass(value) and _is_ours(value):
        return _class(value)
    function = value.__func__ if isinstance(value, METHODS) else value
    if inspect.isfunction(inspect.unwrap(function) if callable(function) else function):
        return {"call": _parameters(function), "async": inspect.iscoroutinefunction(function)}
    return {}


def _is_ours(kind):
    return kind.__module__.partition(".")[0] in PACKAGES


def _class(kind):
    ours = [base for base in reversed(kind.__mro__) if _is_ours(base)]
    members = {name: {} for base in ours for name in _attributes(base)}
    members |= {name: describe(value) for base in ours for name, value in vars(base).items()}
    fields = getattr(kind, "_fields", ())
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    try:
        call = _parameters(kind)
    except ValueError:  # it is built in, as an exception's is
        call = None
    return {
        "call": call,
        "fields": list(fields),
        "members": {name: v for name, v in members.items() if not name.startswith("_")},
        "abstract": sorted(getattr(kind, "__abstractmethods__", ())),
    }


def _attributes(kind):
    """Those declared in the class, or assigned to `self` in its methods."""
    yield from inspect.get_annotations(kind)
    for node in _definitions(inspect.getfile(kind)).get(kind.__name__, ()):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and getattr(node.value, "id", None) == "self":
            yield node.attr


@cache
def _definitions(file):
    body = ast.parse(Path(file).read_text()).body
    return {node.name: list(ast.walk(node)) for node in body if isinstance(node, ast.ClassDef)}


def _parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "required": p.default is p.empty}
        | ({"default": p.default} if type(p.default) in PLAIN else {})
        for p in inspect.signature(function).parameters.values()
    ]


def commands():
    found = {}
    for program, module in ("meshnode", "meshnode.cli"), ("meshcluster", "cluster.cli"):
        group = typer.main.get_command(import_module(module).app)
        context = typer.Context(group, **group.context_settings)
        found[program] = _command(group, context)
        for name in group.list_commands(context):
            found[f"{program} {name}"] = _command(group.get_command(context, name), context)
    return found


def _command(command, context):
    flags, arguments = {}, []
    for p in command.get_params(context):
        facts = {"values": p.nargs, "required": p.required, "variable": p.envvar}
        facts["choices"] = _choices(p)
        facts["default"] = p.default if isinstance(p.default, PLAIN) else None
        if p.param_type_name == "argument":
            arguments.append(facts)
            continue
        facts |= {"switch": p.is_flag, "repeatable": p.multiple}
        flags |= dict.fromkeys([*p.opts, *p.secondary_opts], facts)
    return {"flags": flags, "arguments": arguments}


def _choices(parameter):
    if not hasattr(parameter, "type_descriptor"):  # a typer that is built on click
        return [str(choice) for choice in getattr(parameter.type, "choices", ())]
    kind = parameter.type_descriptor.annotation
    if isinstance(kind, EnumType):
        return [choice.value for choice in kind]
    return list(get_args(kind)) if get_origin(kind) is Literal else []


if __name__ == "__main__":
    root = Path(import_module("meshnode").__file__).parents[1]
    print(json.dumps({"modules": modules(root), "commands": commands()}))
