"""The guard's comparisons notice each kind of break, and let additions pass."""

import pytest

from tests.release.compare import lost_api, lost_fields, lost_flags
from tests.release.surface import commands, describe


@pytest.mark.parametrize(
    ("new", "complaint"),
    [
        (lambda a, b=1, more=2, *, c=None, d=3: 0, None),
        (lambda a, *, c=None: 0, "b is gone"),
        (lambda a, more=2, b=1, *, c=None: 0, "b is no longer argument 2"),
        (lambda a, *, b=1, c=None: 0, "b is no longer argument 2"),
        (lambda a, /, b=1, *, c=None: 0, "a is no longer a keyword"),
        (lambda a, b, *, c=None: 0, "b has lost its default"),
        (lambda a, b=2, *, c=None: 0, "the default of b"),
        (lambda a, b=1, *, c=None, d: 0, "d has no default"),
    ],
)
def test_signatures(new, complaint):
    found = list(lost_api(describe(lambda a, b=1, *, c=None: 0), describe(new), "f"))
    assert [complaint in text for text in found] == ([True] if complaint else [])


def test_classes():
    old = {"fields": ["a", "b"], "members": {"a": {}, "b": {}}, "abstract": []}
    assert not list(lost_api(old, old | {"fields": ["a", "b", "c"]}, "C"))
    for change in {"fields": ["b", "a"]}, {"members": {"a": {}}}, {"abstract": ["m"]}:
        assert len(list(lost_api(old, old | change, "C"))) == 1


def test_json():
    old = {"a": [{"b": 1}], "c": None}
    new = {"a": [{"b": 2.5, "more": 0}], "c": None}
    assert not list(lost_fields(old, new))
    assert list(lost_fields(old, new, values=True)) == [".a[0].b was 1 and is 2.5"]
    for broken in [], [{}], [{"b": "1"}], [{"b": None}], {}:
        assert len(list(lost_fields(old, old | {"a": broken}))) == 1


def test_flags():
    old, new = commands(), commands()
    assert not list(lost_flags(old, new))
    del new["meshcluster ls"], new["meshcluster run"]["flags"]["-o"]
    new["meshnode start"]["flags"]["--peer"]["repeatable"] = False
    new["meshnode start"]["flags"]["--id"]["required"] = True
    assert len(list(lost_flags(old, new))) == 4
