"""Small helpers for messages."""

from collections.abc import Callable

Progress = Callable[[str], None]


def quiet(_: str) -> None:
    """Show no progress."""


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
