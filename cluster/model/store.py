"""Where the records of labs are kept, one directory each, and how commands take turns at one."""

import fcntl
import json
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cluster.errors import ClusterError, InputError
from cluster.model.record import DRAFT, EDITED_FORMAT, FILE, Record, is_private

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,39}")
LOCK_SECONDS = 30.0


class NoRecord(ClusterError):
    """The lab's start ended before its first save, and so before anything was made."""


def root() -> Path:
    if chosen := os.environ.get("MESHCLUSTER_STATE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "meshcluster")


def recover() -> None:
    """Put back each record that is lost from `root`, from the copy beside its lab's sockets."""
    for parent in {tempfile.gettempdir(), "/tmp"}:
        for spare in Path(parent).glob(f"meshcluster-*/{FILE}"):
            with suppress(OSError, ValueError, LookupError, TypeError):
                if is_private(spare.parent):
                    _recover(spare)


def _recover(spare: Path) -> None:
    document = json.loads(spare.read_bytes())
    home = Path(document.pop("home"))
    if home.parent == root() and not (home / FILE).exists() and spare.exists():
        root().mkdir(mode=0o700, parents=True, exist_ok=True)
        home.mkdir(mode=0o700, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=home) as draft:
            json.dump(document, draft)
            draft.flush()
            os.link(draft.name, home / FILE)  # appears whole, and never replaces a newer one


def names() -> list[str]:
    recover()
    try:
        return sorted(p.name for p in root().iterdir() if p.is_dir() and NAME.fullmatch(p.name))
    except FileNotFoundError:
        return []


def readable() -> Iterator[Record]:
    with suppress(OSError):
        for name in names():
            with suppress(ClusterError):
                yield load(name)


def choose(name: str | None) -> str:
    """Return `name` if there is such a lab, or without one the name of the only lab."""
    known = names()
    if name is None:
        runs = {record.name for record in readable() if not record.stays and busy(record.name)}
        known = [lab for lab in known if lab not in runs]
        if len(known) == 1:
            return known[0]
        if known:
            raise InputError(f"there are several labs; name one with --lab: {', '.join(known)}")
        raise InputError(f"no lab is up in {root()}; `meshcluster up TOPOLOGY` starts one")
    if name not in known:
        raise InputError(
            f"there is no lab {name!r} in {root()}; labs: {', '.join(known) or 'none'}"
        )
    return name


def load(name: str) -> Record:
    path = root() / name / FILE
    try:
        document = json.loads(path.read_bytes())
        if document["format"] > EDITED_FORMAT:
            raise ClusterError(
                f"{path} has format {document['format']} and this release reads "
                f"up to {EDITED_FORMAT}. Use the newer meshcluster that made the lab."
            )
        return Record.from_json(document, path.parent)
    except FileNotFoundError:
        raise NoRecord(f"lab {name} has no record; `meshcluster down {name}` clears it") from None
    except OSError as error:
        raise ClusterError(f"cannot read {path}: {error.strerror}") from None
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        InputError,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ClusterError(
            f"{path} is damaged ({cause}). Repair it, or remove the lab's nodes by hand "
            "and delete its directory."
        ) from None


@contextmanager
def created(record: Record, name: str, *, exact: bool) -> Iterator[None]:
    """Save a new record and hold its lock. Unless `exact`, a name in use gets a number."""
    if not NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a lab: use up to 40 letters, digits, '.', '_' and '-', "
            "the first a letter or digit"
        )
    recover()  # or this lab might take the name of a lost one
    try:
        root().mkdir(mode=0o700, parents=True, exist_ok=True)
        record.name = _claim(name, exact)
    except OSError as error:
        raise ClusterError(
            f"cannot keep the lab's record in {root()}: {error.strerror}. "
            "MESHCLUSTER_STATE names another directory."
        ) from None
    record.directory = root() / record.name
    with locked(record.name):
        record.save()
        yield


def _claim(name: str, exact: bool) -> str:
    candidate, number = name, 1
    while True:
        try:
            (root() / candidate).mkdir(mode=0o700)
            return candidate
        except FileExistsError:
            if exact:
                raise InputError(
                    f"there is a lab {name} already; choose another --name, "
                    f"or remove it with `meshcluster down {name}`"
                ) from None
            number += 1
            candidate = f"{name}-{number}"


def forget(name: str) -> None:
    shutil.rmtree(root() / name)


def forget_empty(name: str) -> None:
    """Remove a directory without a record, unless it holds more than a start could have left."""
    directory = root() / name
    if {path.name for path in directory.iterdir()} - {DRAFT}:
        raise ClusterError(
            f"{directory} has files but no {FILE}. If it was a lab, remove its nodes by hand "
            "and delete the directory."
        )
    forget(name)


@contextmanager
def locked(name: str, notice: Callable[[str], None] = lambda text: None) -> Iterator[None]:
    """Keep other commands from changing the lab. The kernel frees the lock after a crash."""
    gone = ClusterError(f"another command has removed lab {name}")
    try:
        directory = os.open(root() / name, os.O_RDONLY)
    except FileNotFoundError:
        raise gone from None
    try:
        # A tool that inherits it keeps `down` waiting while it builds for a command that died.
        os.set_inheritable(directory, True)
        if not _try_lock(directory, fcntl.LOCK_EX):
            notice(f"Waiting for another command to finish with lab {name}.")
            deadline = time.monotonic() + LOCK_SECONDS
            while not _try_lock(directory, fcntl.LOCK_EX):
                if time.monotonic() > deadline:
                    raise ClusterError(f"lab {name} is in use by another command; try again later")
                time.sleep(0.05)
        try:
            if not os.path.samestat(os.fstat(directory), os.stat(root() / name)):
                raise gone
        except FileNotFoundError:
            raise gone from None
        yield
    finally:
        fcntl.flock(directory, fcntl.LOCK_UN)
        os.close(directory)


def busy(name: str) -> bool:
    """Return whether a command holds the lab's lock."""
    try:
        directory = os.open(root() / name, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try_lock(directory, fcntl.LOCK_SH)
    finally:
        os.close(directory)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
