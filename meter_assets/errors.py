"""Errors that a user can put right. The command line prints them without a traceback."""


class UserError(Exception):
    """Something failed for a reason that the message explains, with the cure."""

    exit_status = 1


class UsageError(UserError):
    """The arguments or the settings are wrong."""

    exit_status = 2


def as_user_error(error: BaseException) -> UserError | None:
    """The error behind `error` that a user can put right, however a library has wrapped it. None for a bug."""
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, UserError):
            return cause
        # By name, so that DuckDB and SQLite need not be imported to ask.
        if isinstance(cause, OSError) or type(cause).__name__ in ("IOException", "OperationalError"):
            return UserError(
                f"{str(cause).splitlines()[0].rstrip('.')}. Check that the disk has room and that the path can be "
                "used, then run again. Nothing that was stored is lost."
            )
        if isinstance(cause, MemoryError):
            return UserError("Memory ran out. Lower compute.block_readings in the settings, then run again.")
        cause = cause.__cause__
    return None
