"""Build the nodes' image from this very copy of meshnode, a checkout or an installed wheel."""

import base64
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import cluster
import meshnode
from cluster.backends.docker_engine import has_image
from cluster.errors import ClusterError, InputError

USER = 7436
"""As in the Dockerfile."""

RECIPE = Path(cluster.__file__).parent / "export"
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
        store = context / "docker/wheels"
        store.mkdir(parents=True)
        shutil.copyfile(RECIPE / "Dockerfile", context / "docker/Dockerfile")
        shutil.copyfile(RECIPE / "lab-node", context / "docker/lab-node")
        command.append(f"--file={context / 'docker/Dockerfile'}")
        if wheels:
            found = [path for path in wheels.glob("*.whl") if not path.match("meshnode-*")]
            if not found:
                raise InputError(f"{wheels} holds no wheels; fill it with `pip download --dest`")
            for path in found:
                shutil.copyfile(path, store / path.name)
            command.append("--build-arg=OFFLINE=1")
        write_wheel(store)
        if subprocess.run([*command, directory], stdin=subprocess.DEVNULL, stdout=2).returncode:
            raise ClusterError(
                "the image was not built; Docker's output is above. Without a registry or package "
                "index, set MESHCLUSTER_BASE_IMAGE to a local image with Python and pip, and "
                "MESHCLUSTER_WHEELS to a directory of the dependencies' wheels."
            )


def write_wheel(directory: Path) -> Path:
    """Pack the running code as a wheel, since an installation keeps neither wheel nor source."""
    name = f"meshnode-{meshnode.__version__}"
    about = {
        "METADATA": [
            "Metadata-Version: 2.1",
            "Name: meshnode",
            f"Version: {meshnode.__version__}",
            *(f"Requires-Dist: {requirement}" for requirement in requirements()),
        ],
        "WHEEL": ["Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any"],
        "entry_points.txt": [
            "[console_scripts]",
            "meshnode = meshnode.__main__:main",
            "meshcluster = cluster.cli:main",
        ],
    }
    files = _sources()
    for part, lines in about.items():
        files[f"{name}.dist-info/{part}"] = "\n".join([*lines, ""]).encode()
    rows = [f"{path},sha256={_checksum(data)},{len(data)}\n" for path, data in files.items()]
    record = f"{name}.dist-info/RECORD"
    files[record] = "".join([*rows, f"{record},,\n"]).encode()
    wheel = directory / f"{name}-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        for path, data in files.items():
            archive.writestr(zipfile.ZipInfo(path), data)  # undated, for Docker's build cache
    return wheel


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


def _checksum(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")
