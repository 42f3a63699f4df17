"""The errors whose message is meant for the user."""


class ParefpError(Exception):
    """The run cannot go on: it blew up, did not converge, or could not write."""


class InputError(ParefpError, ValueError):
    """The case, a file or an argument is wrong. The message names which, and the cure."""


class Stopped(ParefpError):
    """The run was asked to stop early, and wrote a checkpoint if it has a directory."""
