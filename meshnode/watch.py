"""`meshnode status --watch`: ask again and again, whether or not the node is there."""

import json
import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec

from meshnode import plaintext
from meshnode.client import ask
from meshnode.errors import NodeError
from meshnode.overview import Status, printable

Answers = Iterator[Status | NodeError]

OWN_SCREEN, FORMER_SCREEN = "\x1b[?1049h\x1b[?25l", "\x1b[?25h\x1b[?1049l"
HOME, CLEAR_LINE, CLEAR_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


def show(status: Status) -> None:
    if find_spec("rich"):
        from meshnode.display import print_status

        print_status(status)
    else:
        plaintext.print_status(status)


def watch(control: str | None, interval: float, as_json: bool) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # to give the screen back
    with suppress(KeyboardInterrupt):
        answers = _answers(control, interval)
        if as_json or not sys.stdout.isatty() or os.environ.get("TERM") in ("dumb", "unknown"):
            _append(answers, as_json)
        elif find_spec("rich"):
            _redraw(answers)
        else:
            _redraw_plainly(answers)


def _answers(control: str | None, interval: float) -> Answers:
    while True:
        try:
            yield ask(control, {"command": "status"})
        except NodeError as error:
            yield error
        time.sleep(interval)


def _frames(answers: Answers) -> Iterator[tuple[Status | None, str, str]]:
    """The last status, and a notice above it with its style."""
    last, seen = None, ""
    for answer in answers:
        if isinstance(answer, NodeError):
            since = f"No answer since {seen}" if last else "Waiting"
            yield last, f"{since}: {answer}", "bold red"
        else:
            last, seen = answer, time.strftime("%H:%M:%S")
            yield last, f"{seen}  Ctrl-C ends this.", "dim"


def _redraw(answers: Answers) -> None:
    from rich.live import Live

    from meshnode.display import open_console, plain, screenful

    console = open_console()
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for last, text, style in _frames(answers):
            notice = plain(text, style)
            shown = screenful(last, notice, console.height, console.width) if last else notice
            live.update(shown, refresh=True)


def _redraw_plainly(answers: Answers) -> None:
    try:
        plaintext.write(OWN_SCREEN)
        for last, notice, _ in _frames(answers):
            width, height = shutil.get_terminal_size()
            # A character in the last column would be cleared with the rest of its line.
            lines = plaintext.screenful(last, notice, height, width - 1)
            plaintext.write(HOME + f"{CLEAR_LINE}\n".join(lines) + CLEAR_BELOW)
    finally:
        plaintext.write(FORMER_SCREEN)


def _append(answers: Answers, as_json: bool) -> None:
    trouble = None
    for answer in answers:
        if isinstance(answer, NodeError):
            if str(answer) != trouble:
                print(f"meshnode: {printable(str(answer))}; still trying", file=sys.stderr)
            trouble = str(answer)
            continue
        trouble = None
        if as_json:
            print(json.dumps(answer, separators=(",", ":")), flush=True)
        else:
            print(time.strftime("%Y-%m-%d %H:%M:%S"))
            show(answer)
            print(flush=True)
