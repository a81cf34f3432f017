"""The examples of docs/python.md run as written."""

import asyncio
import re
from pathlib import Path

import pytest

PAGE = Path(__file__).resolve().parents[2] / "docs/python.md"


def examples():
    return re.findall(r"^```python\n(.*?)^```", PAGE.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("number", range(len(examples())))
def test_example(number, launch_mesh, capsys):
    names = {}
    exec(compile(examples()[number], f"{PAGE.name}, example {number}", "exec"), names)
    tests = [test for name, test in names.items() if name.startswith("test_")]
    for test in tests:
        asyncio.run(test(launch_mesh))
    assert tests or capsys.readouterr().out
