"""What a command says while it computes, and when memory runs out."""

import itertools
import subprocess
import sys

import pytest

from cluster.analysis import analyze
from cluster.progress import listening, tracked
from cluster.report.working import showing_progress
from cluster.topology import load_topology


def count_to_five(seconds_each):
    with showing_progress(itertools.count(0, seconds_each).__next__):
        assert list(tracked(range(5), "counting")) == list(range(5))


def test_quick_work_is_silent(capsys):
    count_to_five(0.1)
    assert capsys.readouterr() == ("", "")


def test_long_work_prints_a_line_every_two_seconds(capsys):
    count_to_five(1)
    assert capsys.readouterr() == ("", "  2.0 s  counting: 20%\n  4.0 s  counting: 60%\n")


def test_a_terminal_has_one_line_which_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    count_to_five(1)
    *_, last, blank, rest = capsys.readouterr().err.split("\r")
    assert (last, blank, rest) == ("  5.0 s  counting: 80%", " " * len(last), "")


@pytest.mark.parametrize("method", ["blocks", "brandes"])
def test_an_analysis_says_how_far_it_is(method):
    shares = []
    with listening(lambda work, share: shares.append(share)):
        analyze(load_topology("ba:500" if method == "blocks" else "ba:20"), method=method)
    assert shares == sorted(shares) and shares[0] == 0 and 0.5 < shares[-1] < 1


def test_running_out_of_memory_is_one_clear_line():
    code = """
import resource, networkx, psutil, cluster.cli
limit = psutil.Process().memory_info().vms + 20 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
cluster.cli.main()
"""
    command = [sys.executable, "-c", code, "analyze", "ba:90000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.splitlines()[-1].startswith("meshcluster: out of memory: ")
    assert "Traceback" not in done.stderr
