"""A mesh routing daemon that computes centrality from its neighbours alone."""

from meshnode import moved

__version__ = "0.1.0"

moved.install()
