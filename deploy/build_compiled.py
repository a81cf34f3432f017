"""Compile the protocol core with mypyc, from the same source as the pure package.

    python deploy/build_compiled.py --wheel dist   a wheel for this platform and Python
    python deploy/build_compiled.py --tree DIR     a folder to put on PYTHONPATH
    python deploy/build_compiled.py                only check that mypyc accepts the source

It works on a copy, since Python would prefer a library in the checkout to the edited source.
"""

import argparse
import compileall
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("meshnode", "cluster")
GROUP = "meshnode._core"
"""All the code is in one library, which mypyc names after this. meshnode/core.py looks for it."""

COMPILED = (
    "meshnode/protocol/**/*.py",
    "meshnode/runtime/driver.py",
    "meshnode/runtime/sources.py",
    "meshnode/runtime/udp.py",
)
INTERPRETED = (
    # These run seldom, or spend their time in C already, and would only make the library larger.
    "meshnode/protocol/conflicts.py",
    "meshnode/protocol/handover.py",
    "meshnode/protocol/limits.py",
    "meshnode/protocol/session/advice.py",
    "meshnode/protocol/session/auth.py",
    "meshnode/protocol/status.py",
    # Programs fill these in, and a compiled class would refuse a value of a similar type.
    "meshnode/protocol/metrics/table.py",
    "meshnode/protocol/metrics/view.py",
    "meshnode/protocol/settings.py",
)

SETUP = """
from mypyc.build import mypycify
from setuptools import setup

extensions = mypycify({arguments!r}, opt_level={level!r}, debug_level="0", group_name={group!r})
for extension in extensions:
    # A fused multiply and add rounds once where Python rounds twice, and amounts go on the wire.
    extension.extra_compile_args = [*extension.extra_compile_args, "-ffp-contract=off", "-g0"]
    extension.extra_link_args = ["-s"]
setup(name="core", packages=[], ext_modules=extensions)
"""

PLATFORM_WHEEL = """
from hatchling.builders.hooks.plugin.interface import BuildHookInterface

class PlatformWheel(BuildHookInterface):
    def initialize(self, version, build_data):
        build_data.update(pure_python=False, infer_tag=True)
"""


class BuildError(Exception):
    pass


def modules() -> list[str]:
    def matching(patterns: tuple[str, ...]) -> set[Path]:
        return {path for each in patterns for path in ROOT.glob(each)}

    chosen = matching(COMPILED) - matching(INTERPRETED)
    return sorted(path.relative_to(ROOT).as_posix() for path in chosen if path.stem != "__init__")


def missing_packages(*names: str) -> str | None:
    if absent := [name for name in names if not find_spec(name)]:
        return f"needs {' and '.join(absent)}: {sys.executable} -m pip install '.[compile]'"
    return None


def missing_compiler() -> str | None:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    if not shutil.which(compiler):
        return (
            f"needs a C compiler, and {compiler} is missing; on Debian: apt install gcc libc6-dev"
        )
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        return "needs the headers of this Python; on Debian: apt install python3-dev"
    return None


def check_tree(folder: Path, packages: tuple[str, ...] = PACKAGES) -> Path:
    """Return the folder if it holds this checkout's source, compiled for this Python."""

    def sources(root: Path) -> dict[Path, bytes]:
        paths = (path for package in packages for path in (root / package).rglob("*.py"))
        return {path.relative_to(root): path.read_bytes() for path in paths}

    advice = f"run python deploy/build_compiled.py --tree {folder}"
    if not _library(folder).is_file():
        raise BuildError(f"{folder} has no compiled core for this Python: {advice}")
    if sources(folder) != sources(ROOT):
        raise BuildError(f"{folder} was built from other source than this checkout's: {advice}")
    return folder.resolve()


def tree_or_exit(folder: Path) -> Path:
    try:
        return check_tree(folder)
    except BuildError as error:
        sys.exit(str(error))


def build(wheel: Path | None, tree: Path | None, level: str) -> None:
    needed = ["mypy", "setuptools", *(["hatchling"] if wheel else [])]
    if why := missing_packages(*needed) or ((wheel or tree) and missing_compiler()):
        raise BuildError(why)
    if tree and tree.exists() and any(tree.iterdir()) and not _library(tree).is_file():
        raise BuildError(f"{tree} holds something other than a compiled core; name a new folder")
    for folder in filter(None, (wheel, tree)):
        folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        for package in PACKAGES:
            shutil.copytree(
                ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__")
            )
        arguments = ["--config-file=", "--strict", *modules()]
        setup = SETUP.format(arguments=arguments, level=level, group=GROUP)
        if not (wheel or tree):
            _run(copy, "-c", setup, "--name")
            print(f"mypyc accepts all {len(modules())} modules")
            return
        _run(copy, "-c", setup, "build_ext", "--inplace", f"--parallel={os.cpu_count() or 1}")
        _run(copy, "-c", "import meshnode.runtime.daemon")
        if tree:
            _leave_tree(copy, tree)
            print(f"{tree}: {len(modules())} modules are compiled; put it on PYTHONPATH")
        if wheel:
            built = Path(shutil.copy(_make_wheel(copy), wheel))
            print(f"{built}: {built.stat().st_size // 1000} kB")


def _library(tree: Path) -> Path:
    return tree / f"{GROUP.replace('.', '/')}__mypyc{sysconfig.get_config_var('EXT_SUFFIX')}"


def _run(copy: Path, *arguments: str) -> None:
    done = subprocess.run(
        [sys.executable, "-B", *arguments],
        cwd=copy,
        env={k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "PYTHONSAFEPATH")},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        lines = [line for line in done.stdout.splitlines() if ": warning: " not in line]
        raise BuildError("\n".join(["the build failed:", *lines[-40:]]))


def _leave_tree(copy: Path, tree: Path) -> None:
    for package in PACKAGES:
        if (tree / package).exists():  # writing over a library would crash whoever has it loaded
            shutil.rmtree(tree / package)
        shutil.copytree(copy / package, tree / package)
        compileall.compile_dir(tree / package, quiet=1)


def _make_wheel(copy: Path) -> Path:
    shutil.copy(ROOT / "README.md", copy)
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    (copy / "pyproject.toml").write_text(f"{project}\n[tool.hatch.build.hooks.custom]\n", "utf-8")
    (copy / "hatch_build.py").write_text(PLATFORM_WHEEL)
    _run(copy, "-m", "hatchling", "build", "--target=wheel")
    return next(copy.glob("dist/*.whl"))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--wheel", type=Path, metavar="DIR", help="write the wheel here")
    parser.add_argument("--tree", type=Path, metavar="DIR", help="leave the packages here")
    parser.add_argument("-O", dest="level", choices=list("0123"), default="2", help="default: 2")
    given = parser.parse_args()
    try:
        build(given.wheel, given.tree, given.level)
    except (BuildError, OSError) as error:
        sys.exit(f"{parser.prog}: {error}")
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
