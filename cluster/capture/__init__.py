"""Capture files, and the readable form of the datagrams in them."""
