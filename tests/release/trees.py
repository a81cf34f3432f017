"""This code and the last release, each as a tree of files that a process can run."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

RELEASE = "680ca8d"
ROOT = Path(__file__).resolve().parents[2]

LAUNCH = """
import os, runpy, sys
from importlib.util import find_spec
_, tree, target, *arguments = sys.argv
for package in "meshnode", "cluster":
    origin = find_spec(package).origin
    assert origin == os.path.join(tree, package, "__init__.py"), f"{origin} is not in {tree}"
sys.argv = [target, *arguments]
(runpy.run_path if target.endswith(".py") else runpy.run_module)(target, run_name="__main__")
"""
"""`python -m`, or a script, that refuses to run on an installed copy in place of the tree."""


def extract_release(folder):
    """Raises CalledProcessError if the git history lacks the release."""
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return folder


@dataclass(frozen=True)
class Tree:
    path: Path

    def start(self, target, *arguments, **options):
        command = [sys.executable, "-P", "-c", LAUNCH, *map(str, (self.path, target, *arguments))]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("MESHNODE_")}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        environment["PYTHONPATH"] = str(self.path)
        return subprocess.Popen(command, env=environment, text=True, **options)

    def run(self, target, *arguments):
        """Return the standard output of a module or a script, which must succeed."""
        with self.start(
            target, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as child:
            try:
                out, err = child.communicate()
            finally:
                child.kill()
        assert child.returncode == 0, out + err
        return out

    def json(self, target, *arguments):
        return json.loads(self.run(target, *arguments, "--json"))


NEW = Tree(ROOT)
