"""A result on one screen of 80 by 30: the top of the ranking, and the findings to act on."""

from rich.console import Console
from rich.text import Text

from cluster.analysis.questions import most_pressing
from cluster.report.result import Result
from cluster.report.table import print_ranking, question_and_answer

BRIEF_ROWS = 10
_FINDING_LINES = 11
"""What is left of 30 lines by the notices and verdict (3), the ranking (14) and two of our own."""


def print_brief(result: Result, console: Console, *, top: int | None, by: str | None) -> None:
    print_ranking(result.nodes, result.topology, console, top=top, by=by, brief=True)
    if not result.findings:
        return
    console.print()
    # Measured at 80 columns or more, so that a narrow terminal wraps a finding and loses none.
    measure = console.options.update_width(max(console.width, 80))
    lines = 0
    for place, finding in enumerate(most_pressing(result.findings)):
        text = question_and_answer(finding, console.encoding)
        lines += len(console.render_lines(text, measure))
        if place and lines > _FINDING_LINES:
            break
        console.print(text)
    more = (
        f"--all shows every node, what the columns mean, and all {len(result.findings)} findings."
    )
    console.print(Text(more, "dim"))
