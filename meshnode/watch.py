"""`meshnode status --watch`: ask again and again, whether or not the node is there."""

import json
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress

from rich.live import Live

from meshnode.client import ask
from meshnode.display import Status, open_console, plain, print_status, screenful
from meshnode.errors import NodeError

Answers = Iterator[Status | NodeError]


def watch(control: str | None, interval: float, as_json: bool) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # to give the screen back
    with suppress(KeyboardInterrupt):
        answers = _answers(control, interval)
        if sys.stdout.isatty() and open_console().is_interactive and not as_json:
            _redraw(answers)
        else:
            _append(answers, as_json)


def _answers(control: str | None, interval: float) -> Answers:
    while True:
        try:
            yield ask(control, {"command": "status"})
        except NodeError as error:
            yield error
        time.sleep(interval)


def _redraw(answers: Answers) -> None:
    console, last, seen = open_console(), None, ""
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for answer in answers:
            if isinstance(answer, NodeError):
                since = f"No answer since {seen}" if last else "Waiting"
                notice = plain(f"{since}: {answer}", "bold red")
            else:
                last, seen = answer, time.strftime("%H:%M:%S")
                notice = plain(f"{seen}  Ctrl-C ends this.", "dim")
            live.update(screenful(last, notice, console.height) if last else notice, refresh=True)


def _append(answers: Answers, as_json: bool) -> None:
    trouble = None
    for answer in answers:
        if isinstance(answer, NodeError):
            if str(answer) != trouble:
                print(f"meshnode: {plain(str(answer))}; still trying", file=sys.stderr)
            trouble = str(answer)
            continue
        trouble = None
        if as_json:
            print(json.dumps(answer, separators=(",", ":")), flush=True)
        else:
            print(time.strftime("%Y-%m-%d %H:%M:%S"))
            print_status(answer)
            print(flush=True)
