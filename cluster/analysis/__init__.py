"""Every field of every node, computed centrally, and what they mean for an operator."""

from cluster.analysis.analysis import Analysis, analyze
from cluster.analysis.change import compare
from cluster.analysis.finding import Finding
from cluster.analysis.questions import find
from cluster.analysis.what_if import what_if

__all__ = ["Analysis", "Finding", "analyze", "compare", "find", "what_if"]
