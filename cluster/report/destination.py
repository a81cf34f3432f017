"""Files and standard output: refuse early what cannot be written, and never leave half a file."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cluster.errors import ClusterError, InputError


def check_paths(outputs: Iterable[Path], inputs: Iterable[str]) -> None:
    """Raise InputError unless each output can be written, and is no input and no other output."""
    taken = {_identity(name): "an input of this command" for name in inputs}
    for path in outputs:
        try:
            if path.is_dir():
                raise InputError(f"cannot write {path}: it is a directory")
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"cannot write {path}: Permission denied")
            if _is_stream(path):
                continue
            if (identity := _identity(path)) in taken:
                raise InputError(f"{path} is {taken[identity]}; name another file")
            taken[identity] = "given for two outputs"
            with _beside(path):
                pass
        except FileNotFoundError:
            raise InputError(f"cannot write {path}: there is no directory {path.parent}") from None
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_file(path: Path, text: str) -> None:
    try:
        if _is_stream(path):
            path.write_bytes(text.encode())
            return
        with _beside(path) as draft:
            draft.write_bytes(text.encode())
            with suppress(FileNotFoundError):
                shutil.copymode(path, draft)
            draft.replace(os.path.realpath(path))
    except BrokenPipeError:
        pass
    except OSError as error:
        raise ClusterError(f"cannot write {path}: {error.strerror}") from None


def write_stdout(text: str, encoding: str | None = "utf-8") -> None:
    """Write in `encoding`, or the terminal's for None. A reader that has left is no error."""
    stream = sys.stdout
    if stream is None:
        return
    if not hasattr(stream, "buffer"):
        stream.write(text)
        return
    try:
        stream.flush()
        stream.buffer.write(text.encode(encoding or stream.encoding, "backslashreplace"))
        stream.buffer.flush()
    except OSError as error:
        with open(os.devnull, "wb") as nowhere:  # or the flush at exit would fail again
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise ClusterError(f"cannot write to standard output: {error.strerror}") from None


def _is_stream(path: Path) -> bool:
    """A device, a pipe or an open descriptor is written to, not replaced."""
    return path.exists() and (not path.is_file() or str(path) in ("/dev/stdout", "/dev/stderr"))


def _identity(name: str | Path) -> object:
    """Equal for all names of one file. The text `-` is standard input, which may be a file."""
    try:
        status = os.stat(0 if name == "-" else name)
    except OSError:
        return os.path.realpath(name)
    return status.st_dev, status.st_ino


@contextmanager
def _beside(path: Path) -> Iterator[Path]:
    draft = Path(os.path.realpath(path)).with_name(f".meshcluster-{secrets.token_hex(6)}")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)
