"""Run an experiment from one of the papers, print our figures beside theirs, and draw a plot."""

import argparse
import gc
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from benchmarks.papers.networks import FILES, MODELS
from cluster.errors import ClusterError, InputError


def _at_least(least: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return number


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    commands = parser.add_subparsers(dest="name", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=text, description=text)
        plot = f"paper-{name}.png"
        sub.add_argument("--plot", type=Path, default=plot, metavar="FILE", help=f"default {plot}")
        count(sub, "--seed", 0, "decides all that is random", least=0)
        return sub

    def count(sub: argparse.ArgumentParser, flag: str, n: int, text: str, least: int = 1) -> None:
        text = f"{text} (default {n})"
        sub.add_argument(flag, type=_at_least(least), default=n, metavar="N", help=text)

    def data(sub: argparse.ArgumentParser, names: list[str], required: bool = True) -> None:
        sub.add_argument(
            "--data", type=Path, required=required, metavar="DIR", help="holds the real networks"
        )
        text = f"any of {', '.join(FILES)}"
        sub.add_argument(
            "--networks", nargs="+", choices=FILES, default=names, metavar="NAME", help=text
        )

    sub = command("timers", "Maccari, Table III: the loss that tuned timers save")
    data(sub, list(FILES))
    count(sub, "--failures", 6, "nodes to freeze per network")
    sub.add_argument("--all", action="store_true", help="freeze all N_f nodes, as the paper does")

    sub = command("convergence", "Maccari, Figure 2, and Crescenzi, Theorem 1: rounds to converge")
    count(sub, "--nodes", 60, "per graph; the paper has 1000", least=20)
    count(sub, "--graphs", 2, "per model and diameter; the paper has 40")

    sub = command("error", "Crescenzi, Figure 1: the error of betweenness against time")
    data(sub, ["Interoute", "Ninux"], required=False)
    count(sub, "--nodes", 120, "of the generated graph; the paper's has 3011", least=20)

    sub = command("dance", "Wehmuth and Ziviani: DANCE's messages and critical nodes")
    count(sub, "--nodes", 1000, "per graph", least=20)
    count(sub, "--graphs", 2, "per model; the paper has 100")
    count(sub, "--every", 5, "removals per computation of second-order centrality")
    text = "models whose first graph is also taken apart by live nodes (slow)"
    sub.add_argument("--live", nargs="+", choices=MODELS, default=[], help=text)

    data(command("lbc", "Nanda and Kotz: Table 2, and LBC on real networks"), list(FILES))
    return parser


def _run(options: argparse.Namespace) -> None:
    plot = options.plot
    if not find_spec("matplotlib"):
        raise ClusterError("the plots need matplotlib: pip install -e '.[papers]'")
    if plot.suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: the plot's name must end in .png, .svg or .pdf")
    if not plot.parent.is_dir():
        raise InputError(f"{plot}: no such directory")
    experiment = import_module(f"benchmarks.papers.{options.name}")
    drawing = experiment.show(experiment.measure(options))
    try:
        drawing.savefig(plot)
    except OSError as error:
        raise ClusterError(f"{plot}: {error.strerror}") from None
    print(f"The plot is in {plot}.")


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        _run(_parser().parse_args(arguments))
    except ClusterError as error:
        print(f"papers: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    gc.set_threshold(200_000)  # a simulation holds millions of objects and makes few cycles
    sys.exit(main())
