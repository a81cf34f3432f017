"""A base image made with debootstrap, so that the tests need no registry. It is kept for reuse."""

import os
import shutil
import subprocess
import tempfile

from tests.conftest import require

BASE = "meshnode-test-base:bookworm"
SUITE = "bookworm"
PYTHON = "3.11"
LEFT_OUT = ["var/cache/apt/*", "var/lib/apt/lists/*", "usr/share/doc", "usr/share/locale"]


def call(*command, check=True, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0 or not check, result.stdout + result.stderr
    return result


def ensure_base():
    if call("docker", "image", "inspect", BASE, check=False).returncode == 0:
        return BASE
    able = os.geteuid() == 0 and shutil.which("debootstrap")
    require(able, f"needs the image {BASE}, or root and debootstrap to build it")
    with tempfile.TemporaryDirectory() as directory:
        root, archive = f"{directory}/root", f"{directory}/root.tar"
        packages = "--include=python3-pip,iproute2,iputils-ping"
        call("debootstrap", "--variant=minbase", packages, SUITE, root, debian_mirror())
        excluded = [f"--exclude=./{path}" for path in LEFT_OUT]
        attributes = ["--xattrs", "--xattrs-include=security.capability"]
        call("tar", "-C", root, *attributes, *excluded, "-cf", archive, ".")
        call("docker", "import", archive, BASE)
    return BASE


def debian_mirror():
    """Return where this machine's apt gets the suite, whether or not it has fetched the lists."""
    query = ["indextargets", "--no-release-info", "--format", "$(REPO_URI)"]
    mirrors = call("apt-get", *query, f"Release: {SUITE}", "Component: main").stdout.split()
    require(mirrors, f"needs Debian {SUITE} in apt's sources")
    return mirrors[0]
