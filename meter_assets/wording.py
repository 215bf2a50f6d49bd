"""Small helpers for messages."""

from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable

Progress = Callable[[str], None]


@runtime_checkable
class Tracker(Protocol):
    """A Progress that also follows the assets, in place of a line for each."""

    def __call__(self, line: str, /) -> None: ...

    def expect(self, work: Mapping[str, tuple[int, float]]) -> None:
        """Each asset's number of weeks to make, and the relative cost of one."""

    def advance(self, asset: str, weeks: int) -> None: ...

    def finish(self, asset: str) -> None: ...


def quiet(_: str) -> None:
    """Show no progress."""


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'s' * (number != 1)}"


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would act on."""
    return "".join(character if character.isprintable() else " " for character in text)
