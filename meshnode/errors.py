"""Errors that reach the user as one line and an exit status."""


class NodeError(Exception):
    """The node cannot do what was asked."""

    exit_status = 1


class ConfigError(NodeError):
    """A setting is wrong. The message says where it came from."""

    exit_status = 2
