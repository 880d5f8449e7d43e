"""The keys of a [[sweep]] that say where in its file the numbers are."""

from dataclasses import dataclass

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.section import Section, text

FILE_KEYS = ("voltage", "current", "worksheet", "table")


@dataclass(frozen=True)
class Choices:
    """What the user says where the file leaves a choice."""

    voltage: str | int | None = None
    current: str | int | None = None
    worksheet: str | None = None
    table: int | None = None
    """Counted from 1."""


def read_choices(section: Section) -> Choices:
    return Choices(
        section.get("voltage", _column),
        section.get("current", _column),
        section.get("worksheet", text),
        section.get("table", _ordinal),
    )


def _ordinal(value: object) -> int:
    if type(value) is not int or value < 1:
        raise InputError(f"expected a whole number from 1 up, not {quoted(value)}")
    return value


def _column(value: object) -> str | int:
    return text(value) if isinstance(value, str) else _ordinal(value)
