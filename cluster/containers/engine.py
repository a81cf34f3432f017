"""The `docker` command, with its failures turned into advice."""

import json
import os
import shutil
import subprocess
from typing import Any

from cluster.errors import ClusterError

PATIENCE_SECONDS = 600
"""For one command. Removing hundreds of containers takes minutes on a slow storage driver."""


def attempt(*arguments: str, text: str = "") -> subprocess.CompletedProcess[str]:
    """Run `docker` with `text` as its input, whatever its exit status."""
    try:
        # In a group of its own: after Ctrl-C it must finish, or it makes a container unseen.
        return subprocess.run(
            ["docker", *arguments],
            input=text,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=PATIENCE_SECONDS,
            process_group=0,
        )
    except subprocess.TimeoutExpired:
        raise ClusterError(
            f"`docker {arguments[0]}` did not end in {PATIENCE_SECONDS} s; check the Docker daemon"
        ) from None


def docker(*arguments: str) -> str:
    """Return what the command prints, or raise ClusterError."""
    result = attempt(*arguments)
    if result.returncode:
        raise ClusterError(f"`docker {arguments[0]}` failed: {result.stderr.strip()}")
    return result.stdout


def check_engine() -> dict[str, Any]:
    """Return what `docker info` says, or raise ClusterError with what to do."""
    if not shutil.which("docker"):
        raise ClusterError(
            "Docker is not installed. Install it (`apt install docker.io`), "
            "or use --backend process, which needs nothing."
        )
    result = attempt("info", "--format", "{{json .}}")
    try:
        info = dict(json.loads(result.stdout))
    except (ValueError, TypeError):
        info = {}
    if info.get("ServerVersion"):
        return info
    cause = " ".join(info.get("ServerErrors") or [result.stderr.strip()])
    if "permission denied" in cause.lower():
        raise ClusterError(
            "this user may not use Docker. Use sudo, or join the group "
            "(`sudo usermod -aG docker $USER`) and log in again."
        )
    raise ClusterError(
        f"the Docker daemon does not answer. Start it (`sudo systemctl start docker`). {cause}"
    )


def check_native(info: dict[str, Any]) -> None:
    """Refuse an engine whose containers share no kernel, files or user ids with this process."""
    options = " ".join(info.get("SecurityOptions") or [])
    kinds = {
        "rootless": "name=rootless" in options,
        "remapping user ids": "name=userns" in options,
        "in a virtual machine or on another host": info.get("KernelVersion") != os.uname().release,
    }
    for kind, found in kinds.items():
        if found:
            raise ClusterError(
                f"the docker backend needs Docker Engine running as root on this machine, and "
                f"this one is {kind}. Use a compose file instead: `meshcluster export TOPOLOGY`."
            )


def has_image(image: str) -> bool:
    return attempt("image", "inspect", "--format", "{{.Id}}", "--", image).returncode == 0
