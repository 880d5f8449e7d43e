"""The keys of a [[sweep]] that say where in its file the numbers are."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.section import Section, text

FILE_KEYS = ("voltage", "current", "worksheet", "table")
Choice: TypeAlias = str | int
"""The heading of a column, or its number from 1."""
Parsed = TypeVar("Parsed")


@dataclass(frozen=True)
class Choices:
    """What the user says where the file leaves a choice."""

    voltage: Choice | tuple[Choice, Choice] | None = None
    """One column, or two of which it is the difference."""
    current: Choice | None = None
    worksheet: str | None = None
    table: int | tuple[int, int] | None = None
    """The sweep of the file; or a table, and the curve within it. Both count from 1."""


def read_choices(section: Section) -> Choices:
    return Choices(
        section.get("voltage", partial(_one_or_two, _column)),
        section.get("current", _column),
        section.get("worksheet", text),
        section.get("table", partial(_one_or_two, _ordinal)),
    )


def _one_or_two(parse: Callable[[object], Parsed], value: object) -> Parsed | tuple[Parsed, Parsed]:
    if not isinstance(value, list):
        return parse(value)
    if len(value) != 2:
        raise InputError(f"expected one value, or a list of two, not {quoted(value)}")
    return parse(value[0]), parse(value[1])


def _ordinal(value: object) -> int:
    if type(value) is not int or value < 1:
        raise InputError(f"expected a whole number from 1 up, not {quoted(value)}")
    return value


def _column(value: object) -> Choice:
    return text(value) if isinstance(value, str) else _ordinal(value)
