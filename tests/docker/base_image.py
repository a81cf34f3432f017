"""A base image made with debootstrap, so that the tests need no registry. It is kept for reuse.

Imports only the standard library, so that `.ci/run` can build it while pip installs the rest.
"""

import os
import shutil
import subprocess
import tempfile

BASE = "meshnode-test-base:bookworm"
SUITE = "bookworm"
PYTHON = "3.11"
LEFT_OUT = ["var/cache/apt/*", "var/lib/apt/lists/*", "usr/share/doc", "usr/share/locale"]


def call(*command, check=True, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0 or not check, result.stdout + result.stderr
    return result


def ensure_base():
    """Build BASE unless it exists. Return what this machine lacks for that, if anything."""
    if not shutil.which("docker") or call("docker", "info", check=False).returncode:
        return "needs a Docker daemon that this user may use"
    if call("docker", "image", "inspect", BASE, check=False).returncode == 0:
        return None
    if os.geteuid() or not shutil.which("debootstrap"):
        return f"needs the image {BASE}, or root and debootstrap to build it"
    if not (mirrors := debian_mirrors()):
        return f"needs Debian {SUITE} in apt's sources"
    with tempfile.TemporaryDirectory() as directory:
        root, archive = f"{directory}/root", f"{directory}/root.tar"
        packages = "--include=python3-pip,iproute2,iputils-ping"
        call("debootstrap", "--variant=minbase", packages, SUITE, root, mirrors[0])
        excluded = [f"--exclude=./{path}" for path in LEFT_OUT]
        attributes = ["--xattrs", "--xattrs-include=security.capability"]
        call("tar", "-C", root, *attributes, *excluded, "-cf", archive, ".")
        call("docker", "import", archive, BASE)
    return None


def debian_mirrors():
    """Return where this machine's apt gets the suite, whether or not it has fetched the lists."""
    query = ["indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    return call("apt-get", *query, f"Release: {SUITE}", "Component: main").stdout.split()


if __name__ == "__main__":
    raise SystemExit(ensure_base())
