"""Key files: one or two keys, each a line of 64 hex digits. No message quotes a line of one."""

import os
import re
import stat

from meshnode.errors import ConfigError, NodeError
from meshnode.protocol.session.auth import KEY_BYTES, MAX_KEYS, Keys
from meshnode.textfile import read_text

HEADER = "# meshnode keys, format 1. The first key signs; every key is accepted.\n"


def read_keys(path: str) -> Keys:
    if re.fullmatch(r"[0-9a-fA-F]{64}", path):
        raise ConfigError("key-file takes the name of a file, never the key itself")
    keys = []
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if text := line.partition("#")[0].strip():
            if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
                raise ConfigError(
                    f"{path}, line {number}: a key is 64 hex digits; make one with meshnode keygen"
                )
            keys.append(bytes.fromhex(text))
    if not 0 < len(keys) <= MAX_KEYS:
        raise ConfigError(f"{path}: holds {len(keys)} keys, and must hold one or two")
    return Keys(keys)


def is_exposed(path: str) -> bool:
    return bool(os.stat(path).st_mode & stat.S_IROTH)


def write_new_key(path: str) -> None:
    """Make a file that only its owner can read. An existing one is never replaced."""
    try:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(f"{HEADER}{os.urandom(KEY_BYTES).hex()}\n")
    except OSError as error:
        raise NodeError(f"cannot write a key to {path}: {error.strerror}") from None
