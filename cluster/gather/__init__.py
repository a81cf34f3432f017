"""Gather from nodes that something else started, and verify them against their own links."""
