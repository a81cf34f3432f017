"""meshnode.pyz on a Python that has msgpack and nothing else."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import msgpack

from meshnode.client import ask
from meshnode.errors import NodeError

ROOT = Path(__file__).resolve().parents[2]
PYTHON = os.path.realpath(sys.executable)


def build(folder):
    target = folder / "meshnode.pyz"
    subprocess.run([PYTHON, "-S", ROOT / "deploy/build_pyz.py", target], check=True)
    return target


class Router:
    def __init__(self, built, folder):
        self.built, self.folder, self.nodes = built, folder, {}
        self.pyz = Path(shutil.copy(built, folder))
        shutil.copytree(Path(msgpack.__file__).parent, folder / "lib/msgpack")
        self.environment = {"PYTHONPATH": str(folder / "lib"), "PATH": os.environ["PATH"]}
        self.command = [PYTHON, "-S", self.pyz]

    def run(self, *arguments):
        command = [*self.command, *arguments]
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def order(self, name, command, *arguments):
        return self.run(command, f"--control={self.folder / name}", *arguments)

    def configure(self, name, **settings):
        settings = {"id": name, "control": str(self.folder / name), "hello": 0.2, **settings}
        text = "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
        (self.folder / f"{name}.toml").write_text(text)

    def start(self, name, *flags, wrap=list, **variables):
        command = [*self.command, "start", f"--config={self.folder / name}.toml", *flags]
        with (self.folder / f"{name}.log").open("w") as log:
            environment = self.environment | variables
            self.nodes[name] = subprocess.Popen(wrap(command), env=environment, stderr=log)

    def status(self, name):
        try:
            return ask(str(self.folder / name), {"command": "status"})
        except NodeError:
            return {"neighbours": {}, "routes": {}, "network": {}, "settled": False}

    def costs(self, name):
        return {key: n["cost"] for key, n in self.status(name)["neighbours"].items()}

    def install(self, module, old, new):
        """Write a changed release over the file, in place as `cp` does."""
        with zipfile.ZipFile(self.built) as source, zipfile.ZipFile(self.pyz, "w") as target:
            for name in set(source.namelist()) - {module, module + "c"}:
                target.writestr(name, source.read(name))
            text = source.read(module).decode()
            assert old in text
            target.writestr(module, text.replace(old, new))

    def close(self):
        for name, node in self.nodes.items():
            node.kill()
            node.wait()
            print((self.folder / f"{name}.log").read_text())
