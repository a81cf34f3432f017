"""Each function yields what the new side has lost of the old. Additions are free."""

import math

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def lost_fields(old, new, values=False, path=""):
    """JSON fields that are gone or of another type, or with `values` of another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from lost_fields(value, new[key], values, f"{path}.{key}")
            else:
                yield f"{path}.{key} is gone"
    elif isinstance(old, list) and isinstance(new, list):
        if len(new) != len(old) if values else old and not new:
            yield f"{path} had {len(old)} items and has {len(new)}"
        elif old and isinstance(old[0], dict) and "key" in old[0]:  # findings, in any order
            yield from lost_fields(*({i["key"]: i for i in x} for x in (old, new)), values, path)
        else:
            for place, pair in enumerate(zip(old, new, strict=False)):
                yield from lost_fields(*pair, values, f"{path}[{place}]")
    elif not _alike(old, new, values):
        yield f"{path} was {old!r} and is {new!r}"


def _alike(old, new, values):
    if {type(old), type(new)} <= {int, float}:
        return not values or math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-12)
    return old == new if values else old is None or type(old) is type(new)


def lost_api(old, new, name):
    """Compares two answers of `surface.describe`."""
    if old.get("call") is not None and new.get("call") is not None:
        yield from (f"{name}: {text}" for text in _lost_arguments(old["call"], new["call"]))
    if "async" in old and old["async"] != new.get("async", old["async"]):
        yield f"{name} has changed between def and async def"
    if "members" not in old:
        return
    if (fields := new.get("fields", []))[: len(old["fields"])] != old["fields"]:
        yield f"{name} had the fields {old['fields']} and has {fields}"
    for method in set(new.get("abstract", ())) - set(old["abstract"]):
        yield f"{name}.{method} is newly abstract, so an old subclass lacks it"
    for member, was in old["members"].items():
        if member in new.get("members", ()):
            yield from lost_api(was, new["members"][member], f"{name}.{member}")
        else:
            yield f"{name}.{member} is gone"


def _lost_arguments(old, new):
    by_name, kinds = {p["name"]: p for p in new}, {p["kind"] for p in new}
    positional = [p for p in new if p["kind"] in POSITIONAL]
    matched = []
    for place, was in enumerate(old):
        name, now = was["name"], by_name.get(was["name"])
        if was["kind"].startswith("VAR_"):
            if was["kind"] not in kinds:
                yield f"*{name} is gone"
            continue
        if was["kind"] == "POSITIONAL_ONLY":
            now = positional[place] if place < len(positional) else None
        if now is None:
            yield f"the argument {name} is gone"
            continue
        matched.append(now)
        if was["kind"] in POSITIONAL and positional[place : place + 1] != [now]:
            yield f"{name} is no longer argument {place + 1}"
        elif now["kind"] == "POSITIONAL_ONLY" != was["kind"]:
            yield f"{name} is no longer a keyword"
        elif now["required"] and not was["required"]:
            yield f"{name} has lost its default"
        elif was.get("default") is not None and now.get("default") not in (None, was["default"]):
            yield f"the default of {name} was {was['default']!r} and is {now['default']!r}"
    for now in new:
        if now["required"] and now not in matched and not now["kind"].startswith("VAR_"):
            yield f"the new argument {now['name']} has no default"


def lost_flags(old, new):
    """Compares two answers of `surface.commands`."""
    for command, was in old.items():
        if command not in new:
            yield f"{command} is gone"
            continue
        before, after = (
            each["flags"] | {f"argument {n}": a for n, a in enumerate(each["arguments"], 1)}
            for each in (was, new[command])
        )
        for name, facts in before.items():
            if name not in after:
                yield f"{command} {name} is gone"
            elif not _takes_as_much(facts, after[name]):
                yield f"{command} {name} was {facts} and is {after[name]}"
        for name, facts in after.items():
            if facts["required"] and not before.get(name, {}).get("required"):
                yield f"{command} {name} is newly required"


def _takes_as_much(old, new):
    return (
        old.get("switch") == new.get("switch")
        and new["values"] in (old["values"], -1)
        and new.get("repeatable", True) >= old.get("repeatable", True)
        and old["variable"] in (None, new["variable"])
        and (not new["choices"] or set(old["choices"]) <= set(new["choices"]))
        and (None in (old["default"], new["default"]) or old["default"] == new["default"])
    )
