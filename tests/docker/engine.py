"""Docker engines of the test's own, each in a network namespace, on a bridge with no way out.

An overlay network makes the kernel listen on UDP 4789 at every address, whatever the swarm is
told to listen on. Here only the other engines reach those, and the machine's own joins no swarm.
"""

import json
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.docker.base_image import call


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "time is up"
        time.sleep(0.3)
    return result


def each(action, engines):
    with ThreadPoolExecutor() as pool:
        list(pool.map(action, engines))


class Namespace:
    """A network namespace without a name. It goes with this process, however that ends."""

    def __init__(self, stack):
        holder = ["unshare", "--net", "sh", "-c", "ip link set lo up && echo && exec cat"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        process = stack.enter_context(subprocess.Popen(holder, **pipes))
        assert process.stdout.readline()
        self.pid = process.pid
        self.enter = ["nsenter", f"--net=/proc/{process.pid}/ns/net"]

    def ip(self, *lines):
        return call(*self.enter, "ip", "-batch", "-", input="\n".join(lines) + "\n").stdout


class Engine:
    def __init__(self, stack, switch, number, directory):
        self.name, self.address = f"engine{number}", f"192.0.2.{number}"
        self.switch, self.namespace = switch, Namespace(stack)
        self.directory = directory / self.name
        self.directory.mkdir()
        self.command = ["docker", f"--host=unix://{self.directory}/docker.sock"]
        self.daemon = None
        switch.ip(f"link add {self.name} master hub type veth peer eth0 netns {self.namespace.pid}")
        self.namespace.ip(f"address add {self.address}/24 dev eth0", "link set eth0 up")

    def __call__(self, *arguments, **options):
        return call(*self.command, *arguments, **options)

    def start(self):
        here, own = self.directory, f"meshtest{os.getpid()}-{self.name}"
        driver = call("docker", "info", "--format={{.Driver}}").stdout.strip()
        (here / "daemon.json").write_text(json.dumps({"storage-driver": driver}))
        command = [
            *self.namespace.enter,
            *("unshare", "--mount", "--uts", "sh", "-c", 'hostname "$0" && exec "$@"', self.name),
            *("dockerd", f"--config-file={here}/daemon.json", f"--host=unix://{here}/docker.sock"),
            *(f"--data-root={here}/data", f"--exec-root={here}/run", f"--pidfile={here}/pid"),
            *("--bridge=none", f"--containerd-namespace={own}"),
            f"--containerd-plugins-namespace={own}-plugins",
        ]
        self.switch.ip(f"link set {self.name} up")
        with (here / "log").open("a") as log:
            self.daemon = subprocess.Popen(command, stdout=log, stderr=log)
        until(lambda: self.daemon.poll() or not self("version", check=False).returncode)
        assert self.daemon.poll() is None

    def unplug(self):
        """No goodbye gets out after this, as when a machine loses power."""
        self.switch.ip(f"link set {self.name} down")

    def stop(self):
        if self.daemon:
            self.daemon.terminate()
            self.daemon.wait(120)

    def close(self):
        self.stop()
        if self.daemon:
            print(self.name, (self.directory / "log").read_text()[-4000:])  # if the test failed


@contextmanager
def private_swarm(count, image):
    """Yield engines that have `image` and form a swarm. The first is its manager."""
    with ExitStack() as stack:
        name = stack.enter_context(tempfile.TemporaryDirectory(prefix="meshtest", dir="/tmp"))
        directory, switch = Path(name), Namespace(stack)  # a short path, for sockets
        switch.ip("link add hub up type bridge")
        engines = [Engine(stack, switch, n, directory) for n in range(1, count + 1)]
        manager, *workers = engines
        stack.callback(manager.close)  # last, or the workers would wait for it
        stack.callback(each, Engine.close, workers)
        each(Engine.start, engines)
        call("docker", "save", "--output", directory / "image.tar", image)
        each(lambda engine: engine("load", "--input", directory / "image.tar"), engines)
        manager("swarm", "init", f"--advertise-addr={manager.address}")
        token = manager("swarm", "join-token", "--quiet", "worker").stdout.strip()
        each(lambda engine: engine("swarm", "join", f"--token={token}", manager.address), workers)
        yield engines
