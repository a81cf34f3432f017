"""Pack the daemon into one executable file: python3 deploy/build_pyz.py dist/meshnode.pyz

Python keeps no cache for a zip, and would compile every module at every start. So each module is
there as bytecode too. Another version of Python passes over the bytecode and reads the source.
"""

import py_compile
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
NEEDS_TYPER = ROOT / "meshnode/cli.py"


def bytecode(source: Path, name: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
        compiled = Path(folder, "module.pyc")
        py_compile.compile(str(source), str(compiled), name, True, invalidation_mode=unchecked)
        return compiled.read_bytes()


def build(target: Path) -> None:
    files = {"__main__.py": (ROOT / "deploy/pyz_main.py").read_bytes()}
    for source in sorted(set(ROOT.glob("meshnode/**/*.py")) - {NEEDS_TYPER}):
        name = source.relative_to(ROOT).as_posix()
        files |= {name: source.read_bytes(), name + "c": bytecode(source, name)}
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("wb") as file:
        file.write(b"#!/usr/bin/env python3\n")
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in files.items():  # with no date, so that builds are alike
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 9)
    target.chmod(0o755)


if __name__ == "__main__":
    version = "{}.{}".format(*sys.version_info)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"meshnode needs Python 3.11 or newer, not {version}: make router PYTHON=...")
    built = Path(sys.argv[1])
    build(built)
    print(f"{built}: {built.stat().st_size // 1000} kB, with bytecode for Python {version}")
