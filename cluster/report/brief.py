"""A result on one screen of 80 by 30: the findings to act on, and the top of the ranking."""

from rich.console import Console, Group

from cluster.analysis.finding import Finding
from cluster.analysis.questions import most_pressing
from cluster.report.result import Result
from cluster.report.table import bullets, print_ranking, question_and_answer

BRIEF_ROWS = 10
_FEWEST_ROWS = 3
_LINES = 26
"""What is left of 30 by the line about the input, a run's verdict, and two lines of our own."""
_TABLE_FRAME = 4
_LISTED = 3
"""Details shown of a finding whose answer is a list."""


def print_brief(
    result: Result, console: Console, *, top: int | None, by: str | None, fit: bool = False
) -> None:
    """With `fit`, the ranking gives up rows to the findings; with gateways, all of them."""
    # Measured at 80 columns or more, so that a narrow terminal wraps a finding and loses none.
    measure = console.options.update_width(max(console.width, 80))
    notices = result.topology.notices
    room = _LINES - sum(len(f"note: {notice}") // measure.max_width + 1 for notice in notices)
    advice_leads = bool(result.topology.gateways and result.findings and fit and by is None)
    if not advice_leads:
        room -= _TABLE_FRAME + _FEWEST_ROWS
    pressing = most_pressing(result.findings)
    for listed in range(_LISTED, 0, -1):
        texts = [_text(finding, listed, console.encoding) for finding in pressing]
        heights = [len(console.render_lines(text, measure)) for text in texts]
        if sum(heights) <= room:
            break
    while len(texts) > 1 and sum(heights) > room:
        del texts[-1], heights[-1]
    rows = room - sum(heights) + (-_TABLE_FRAME if advice_leads else _FEWEST_ROWS)
    if fit:
        top = min(max(rows, _FEWEST_ROWS), BRIEF_ROWS)

    ahead = len(texts) if advice_leads else sum(finding.key == "split" for finding in pressing)
    for text in texts[:ahead]:
        console.print(text)
    if not advice_leads or rows >= _FEWEST_ROWS:
        if advice_leads:
            console.print()
        print_ranking(result.nodes, result.topology, console, top=top, by=by, brief=True)
    if result.findings and not advice_leads:
        console.print()
    for text in texts[ahead:]:
        console.print(text)
    if count := len(result.findings):
        more = f"--all shows every node, what the columns mean, and all {count} findings."
        if advice_leads:
            more = (
                f"--all ranks every node and shows all {count} findings; `what-if` tries a change."
            )
        console.print(more, style="dim", highlight=False)


def leading_details(finding: Finding, listed: int = _LISTED) -> list[str]:
    """Return the details without which a finding's answer names nothing to act on."""
    lines = []
    if finding.key in ("uplink_nodes", "uplink_links"):
        lines = finding.details[:listed]
    elif finding.key == "new_link" and finding.links:
        best = finding.data["options"][0]
        if best["km"] is not None or best["measure"].startswith("uplinks"):
            lines = finding.details[:listed]
    return lines


def _text(finding: Finding, listed: int, encoding: str) -> Group:
    lines = leading_details(finding, listed)
    return Group(question_and_answer(finding, encoding), *[bullets(lines, encoding)] * bool(lines))
