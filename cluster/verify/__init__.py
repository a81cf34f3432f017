"""Checks of what nodes report, and the wait until all of it is exact."""
