"""Asks BIRD and FRR how many BFD sessions are up. OSPF runs on without them, only more slowly."""

import re
import socket
from pathlib import Path


def _ask(path: str, commands: list[bytes], end: bytes, greets: bool = False) -> str:
    """Return the answer to the last command. `end` is the pattern that closes an answer."""
    with socket.socket(socket.AF_UNIX) as control:
        control.settimeout(10)
        control.connect(path)
        for command in [b""] * greets + commands:
            control.sendall(command)
            answer = b""
            while not re.search(end, answer):
                if not (more := control.recv(65536)):
                    raise ConnectionResetError(path)
                answer += more
    return answer.decode(errors="replace")


def _bird(stem: Path) -> int:
    answer = _ask(f"{stem}.ctl", [b"show bfd sessions\n"], rb"(?m)^\d{4} .*\n", greets=True)
    return len(re.findall(r" Up .* 0\.100 +0\.300", answer))


def _frr(stem: Path) -> int:
    answer = _ask(f"{stem}.frr/bfdd.vty", [b"enable\0", b"show bfd peers\0"], rb"\0\0\0")
    fast = r"(?s)Status: up.*Remote timers:.*Transmission interval: 100ms"
    return sum(bool(re.search(fast, peer)) for peer in answer.split("\tpeer "))


SESSIONS_UP = {"bird-ospf-bfd": _bird, "frr-ospf-bfd": _frr}
"""By contender: counts a node's sessions that are up and have agreed on 100 ms."""
