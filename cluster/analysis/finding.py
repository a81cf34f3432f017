"""The answer to one of an operator's questions."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Finding:
    """Text holds ids and labels as they are: whoever shows it must escape it."""

    key: str
    question: str
    answer: str
    """In plain words."""
    details: list[str] = field(default_factory=list)
    """A bounded number of lines."""
    nodes: list[str] = field(default_factory=list)
    """To highlight."""
    links: list[tuple[str, str]] = field(default_factory=list)
    """To highlight. Those of `new_link` do not exist yet."""
    data: dict[str, Any] = field(default_factory=dict)
    """Complete, and ready for JSON."""
