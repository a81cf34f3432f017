"""What a node loads before it serves. Each module costs time at every start, and memory."""

import subprocess
import sys
from importlib.util import find_spec

import pytest

from tests.reference.helpers import network

LOAD = "from meshnode.runtime.without_tls import load_event_loops; load_event_loops()\n"


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    done = subprocess.run(command, input="", capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.parametrize("uvloop", [True, False])
async def test_a_node_starts_and_stops_without_tls_or_json(mesh, uvloop):
    if uvloop and not find_spec("uvloop"):
        pytest.skip("needs uvloop")
    config = (await mesh(network("a b"), start=False)).config("a")
    code = "import sys\n" + "sys.modules['uvloop'] = None\n" * (not uvloop)
    code += "from meshnode.__main__ import main; main(); print(*sys.modules)"
    flags = f"--listen={config.listen}", f"--control={config.control}"
    loaded = set(python(code, "start", "--id=a", "--exit-on-eof", *flags))
    assert "meshnode.runtime.daemon" in loaded
    assert ("uvloop.loop" in loaded) == uvloop
    assert not loaded & {"ssl", "_ssl", "_hashlib", "json", "tomllib", "dataclasses"}


def test_ssl_can_be_imported_afterwards():
    assert python(LOAD + "import ssl; print(ssl.SSLContext.__module__)") == ["ssl"]


def test_a_program_that_has_loaded_ssl_keeps_it_in_asyncio():
    code = f"import ssl\n{LOAD}import asyncio; print(asyncio.sslproto.ssl is ssl)"
    assert python(code) == ["True"]


def test_a_uvloop_that_wants_more_of_ssl_gets_the_real_module(tmp_path):
    (tmp_path / "uvloop.py").write_text("import ssl\nwanted = ssl.SSLSocket, ssl.SSLObject\n")
    code = f"import sys; sys.path.insert(0, sys.argv[1])\n{LOAD}"
    code += "import ssl; print(sys.modules['uvloop'].wanted == (ssl.SSLSocket, ssl.SSLObject))"
    assert python(code, str(tmp_path)) == ["True"]
