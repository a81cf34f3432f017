"""Build the nodes' image from this very copy of meshnode, a checkout or an installed wheel."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

import cluster
import meshnode
from cluster.containers.engine import has_image
from cluster.errors import ClusterError, InputError

USER = 7436
"""As in the Dockerfile."""

RECIPE = Path(cluster.__file__).parent / "containers"
"""Holds the Dockerfile and lab-node: links to docker/ in a checkout, and copies in a wheel."""


def ensure_image(chosen: str | None) -> str:
    """Return the image to run: the user's choice, or else one of this code, built if need be."""
    if chosen:
        if not has_image(chosen):
            raise ClusterError(
                f"Docker has no image {chosen!r}. Pull it, build it (`meshcluster image --tag "
                "NAME`), or name none to have one built."
            )
        return chosen
    base, wheels = os.environ.get("MESHCLUSTER_BASE_IMAGE"), os.environ.get("MESHCLUSTER_WHEELS")
    # Named after its content, so that an upgrade or an edit never runs old nodes.
    content = repr((base, requirements(), _sources()))
    digest = hashlib.sha256(content.encode()).hexdigest()
    image = f"meshnode:{meshnode.__version__}-{digest[:12]}"
    if not has_image(image):
        print(f"Building the image {image}; later runs reuse it.", file=sys.stderr, flush=True)
        build_image(image, base, Path(wheels) if wheels else None)
    return image


def build_image(tag: str, base: str | None, wheels: Path | None) -> None:
    """Build on `base`. With `wheels`, the dependencies come from there and the build is offline."""
    command = ["docker", "build", "--force-rm", f"--tag={tag}"]
    if base:
        command.append(f"--build-arg=BASE_IMAGE={base}")
    with tempfile.TemporaryDirectory(prefix="meshcluster-") as directory:
        context = Path(directory)
        write_context(context)
        command.append(f"--file={context / 'docker/Dockerfile'}")
        if wheels:
            found = [path for path in wheels.glob("*.whl") if not path.match("meshnode-*")]
            if not found:
                raise InputError(f"{wheels} holds no wheels; fill it with `pip download --dest`")
            for path in found:
                shutil.copyfile(path, context / "docker/wheels" / path.name)
            command.append("--build-arg=OFFLINE=1")
        if subprocess.run([*command, directory], stdin=subprocess.DEVNULL, stdout=2).returncode:
            raise ClusterError(
                "the image was not built; Docker's output is above. Without a registry or package "
                "index, set MESHCLUSTER_BASE_IMAGE to a local image with Python and pip, and "
                "MESHCLUSTER_WHEELS to a directory of the dependencies' wheels."
            )


def write_context(directory: Path) -> None:
    """Lay the running code out like a checkout, since an installation has none to build from."""
    files = _sources()
    files |= {f"docker/{name}": (RECIPE / name).read_bytes() for name in ("Dockerfile", "lab-node")}
    files["pyproject.toml"] = f"[project]\ndependencies = {json.dumps(requirements())}\n".encode()
    (directory / "docker/wheels").mkdir(parents=True)
    for name, data in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(data)


def requirements() -> list[str]:
    """Return what this code needs. A checkout's list may be newer than its installed metadata."""
    file = Path(meshnode.__file__).parents[1] / "pyproject.toml"
    project = tomllib.loads(file.read_text()).get("project", {}) if file.is_file() else {}
    if project.get("name") == "meshnode":
        return list(project["dependencies"])
    return [line for line in metadata.requires("meshnode") or () if "extra ==" not in line]


def _sources() -> dict[str, bytes]:
    packages = [Path(meshnode.__file__).parent, Path(cluster.__file__).parent]
    return {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for package in packages
        for path in sorted(package.rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    }
