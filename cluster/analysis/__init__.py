"""Every field of every node, computed centrally, and what they mean for an operator."""

from cluster.analysis.analysis import Analysis, analyze
from cluster.analysis.finding import Finding
from cluster.analysis.questions import find

__all__ = ["Analysis", "Finding", "analyze", "find"]
