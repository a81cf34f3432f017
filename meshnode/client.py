"""Where a node's control socket is, and how to ask it something."""

import os
import socket
from typing import Any

from meshnode.errors import ConfigError, NodeError

TIMEOUT = 10.0
TRIAL_SECONDS = 60.0
"""How long a restarting node gives the installed code to show that it starts."""


def default_control() -> str:
    if os.geteuid() == 0 and os.path.isdir("/run"):
        return "/run/meshnode/control.sock"
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return f"{runtime}/meshnode/control.sock"
    return f"/tmp/meshnode-{os.geteuid()}/control.sock"


def ask(
    control: str | None, request: dict[str, Any], timeout: float | None = None
) -> dict[str, Any]:
    import json  # here, since a starting daemon needs only `default_control`

    path = control or default_control()
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout or TIMEOUT)
            connection.connect(path)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as stream:
                if not (line := stream.readline()):
                    raise OSError("it closed the connection; see the node's log")
                answer = json.loads(line)
    except (FileNotFoundError, ConnectionRefusedError):
        raise NodeError(f"no node is running at {path}; name its socket with --control") from None
    except PermissionError:
        raise NodeError(f"{path} is for the user who runs the node; ask as that user") from None
    except OSError as error:
        raise NodeError(f"no answer from {path}: {error.strerror or error}") from None
    except ValueError:
        answer = None
    if not isinstance(answer, dict):
        raise NodeError(f"what answers at {path} is not a meshnode")
    if "error" in answer:
        raise (ConfigError if answer.get("bad_settings") else NodeError)(answer["error"])
    return answer
