"""Errors that a user can put right. The command line prints them without a traceback."""


class UserError(Exception):
    """Something failed for a reason that the message explains, with the cure."""

    exit_status = 1


class UsageError(UserError):
    """The arguments or the settings are wrong."""

    exit_status = 2
