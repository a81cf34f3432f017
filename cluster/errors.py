"""Errors that reach the user as one message and an exit status, never as a traceback."""


class ClusterError(Exception):
    """The work failed. The message says why and what to do."""

    exit_status = 1


class InputError(ClusterError):
    """The input is wrong. The message names the file, the place and the cause."""

    exit_status = 2
