"""A mesh routing daemon that computes centrality from its neighbours alone."""

__version__ = "0.1.0"
