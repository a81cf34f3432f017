"""A Docker engine of the test's own, in a network namespace that has only its loopback.

An overlay network makes the kernel listen on UDP 4789 at every address, whatever the swarm is
told to listen on. Here that is loopback alone, and the machine's own engine joins no swarm.
"""

import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.docker.base_image import call


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "time is up"
        time.sleep(0.3)
    return result


class Engine:
    def __init__(self, directory):
        self.command = ["docker", f"--host=unix://{directory}/docker.sock"]

    def __call__(self, *arguments, **options):
        return call(*self.command, *arguments, **options)

    def load(self, image):
        with subprocess.Popen(["docker", "save", image], stdout=subprocess.PIPE) as save:
            self("load", stdin=save.stdout)

    def swarm_state(self):
        return self("info", "--format={{.Swarm.LocalNodeState}}").stdout.strip()

    @contextmanager
    def swarm(self):
        if self.swarm_state() != "inactive":
            raise RuntimeError("this engine is in a swarm already, which is left alone")
        self("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1:2377")
        try:
            yield
        finally:
            self("swarm", "leave", "--force")


@contextmanager
def private_engine():
    driver = call("docker", "info", "--format={{.Driver}}").stdout.strip()
    with tempfile.TemporaryDirectory(prefix="meshtest", dir="/tmp") as name:  # short, for sockets
        directory = Path(name)
        (directory / "daemon.json").write_text(f'{{"storage-driver": "{driver}"}}')
        command = [
            *("unshare", "--net", "--mount", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
            *("dockerd", f"--config-file={name}/daemon.json", f"--host=unix://{name}/docker.sock"),
            *(f"--data-root={name}/data", f"--exec-root={name}/run", f"--pidfile={name}/pid"),
            *("--bridge=none", f"--containerd-namespace=meshtest{os.getpid()}"),
            f"--containerd-plugins-namespace=meshtest{os.getpid()}-plugins",
        ]
        log = directory / "log"
        with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as daemon:
            engine = Engine(directory)
            try:
                until(lambda: daemon.poll() or not engine("version", check=False).returncode)
                assert daemon.poll() is None
                yield engine
            finally:
                daemon.terminate()
                daemon.wait(60)
                print(log.read_text()[-6000:])  # shown if the test failed
