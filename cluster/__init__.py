"""The workstation side: topologies, labs of nodes, and the checks on what they report."""

import meshnode  # noqa: F401  it keeps the old paths of our moved modules importable too
