"""Which columns of a table hold the voltage and the current."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.headers import Cell, plain_text
from ccbm_fd.io.sweeps.cells import is_number, parts, rough_value
from ccbm_fd.io.sweeps.choices import Choice
from ccbm_fd.io.sweeps.units import CURRENT, VOLTAGE, kind_of_name, measure

MOST_LISTED = 16
_OTHER = re.compile(r"density|range|limit|compliance|\babs|\blog|std|error", re.IGNORECASE)
_PLAIN_NAMES = ("v", "u", "i", VOLTAGE, CURRENT)


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """Counted from 1."""
    heading: str
    name: str
    """The heading without its unit."""
    unit: str
    """What the header gives."""
    cells: Sequence[Cell]
    next_units: Sequence[str]
    """The cells of the next column, if that holds the units of this one."""
    channel: str

    @cached_property
    def cell_units(self) -> list[str]:
        """For each cell, the unit that stands behind it, or nothing."""
        behind = self.next_units or [""] * len(self.cells)
        return [parts(cell)[1] or unit for cell, unit in zip(self.cells, behind, strict=True)]

    @cached_property
    def some_unit(self) -> str:
        return self.unit or next(filter(None, self.cell_units), "")

    @cached_property
    def kind(self) -> str:
        """`VOLTAGE`, `CURRENT`, or empty."""
        if _OTHER.search(self.name):
            return ""
        if self.some_unit:
            return measure(self.some_unit)[0]
        return "" if self.name.casefold() == "id" and self._counts else kind_of_name(self.name)

    @cached_property
    def numbers(self) -> list[Cell]:
        return list(filter(is_number, self.cells))

    @property
    def varies(self) -> bool:
        return len(set(self.numbers)) > 1

    @property
    def _counts(self) -> bool:
        """Whether it has whole numbers only, as an identifier has and a current in A has not."""
        return not np.any(np.array([rough_value(cell) for cell in self.numbers]) % 1)

    def answers_to(self, choice: Choice) -> bool:
        """A number is a place; only text can mean a heading such as "5"."""
        if isinstance(choice, int):
            return choice == self.number
        spellings = (self.heading, self.name, self.heading.removesuffix(".0"))
        return plain_text(choice).casefold() in map(str.casefold, spellings)

    def __str__(self) -> str:
        heading = f" {quoted(self.heading)}" if self.heading else ""
        unit = f" in {self.some_unit}" if self.some_unit not in self.heading else ""
        return f"{self.number}{heading}{unit}"


def voltage_terms(
    columns: Sequence[Column], choice: Choice | tuple[Choice, Choice] | None
) -> Sequence[Choice | None]:
    """The choice of one column, or the two of a difference, which may be written "V2 - V3"."""
    if isinstance(choice, tuple):
        return choice
    if isinstance(choice, str) and not any(column.answers_to(choice) for column in columns):
        for dash in re.finditer(r"[-\u2212]", choice):
            terms = choice[: dash.start()], choice[dash.end() :]
            if all(term and any(c.answers_to(term) for c in columns) for term in terms):
                return terms
    return (choice,)


def candidates(columns: Sequence[Column], kind: str, choice: Choice | None) -> list[Column]:
    """The columns that may be meant. The leakage of a channel that is held constant is not."""
    found = [
        column
        for column in columns
        if (column.kind == kind if choice is None else column.answers_to(choice)) and column.numbers
    ]
    found = [column for column in found if column.varies] or found
    if kind == CURRENT and choice is None:
        held = {c.channel for c in columns if c.kind == VOLTAGE and c.numbers and not c.varies}
        found = [column for column in found if column.channel not in held] or found
    return found


def chosen(columns: Sequence[Column], kind: str, choice: Choice | None) -> Column:
    """The one column of a kind. If there is none, or several, the user is asked."""
    found = candidates(columns, kind, choice)
    advice = f'name it with {kind} = "..." in [[sweep]], or give its number'
    if not any(column.heading for column in columns):
        advice = f"give its number in [[sweep]], as in {kind} = {1 + (kind == CURRENT)}"
    if len(found) > 1:
        if kind == VOLTAGE:
            advice += f". For a difference, write {kind} = [{found[-2].number}, {found[-1].number}]"
        raise InputError(f"the {kind} could be in column {_listed(found, ' or ')}; {advice}")
    if not found:
        lack = f"no column is known to hold a {kind} that is swept"
        if choice is not None:
            lack = f"there is no column {quoted(choice)} with numbers"
        numeric = [column for column in columns if column.numbers]
        unclear = [c for c in numeric if kind_of_name(c.name) == kind and c.some_unit]
        if choice is None and unclear and not measure(unclear[0].some_unit)[0]:
            raise _wrong_unit(unclear[0], kind)
        raise InputError(f"{lack}. The columns are {_listed(numeric, ', ')}; {advice}")
    (column,) = found
    if column.some_unit and not measure(column.some_unit)[0]:
        raise _wrong_unit(column, kind)
    # The user's choice outweighs a guess from the name, but not a unit or a plain name.
    certain = column.some_unit or column.name.casefold() in _PLAIN_NAMES
    if certain and (measure(column.some_unit)[0] or column.kind) != kind:
        raise InputError(f"column {column} does not hold a {kind}")
    return column


def _wrong_unit(column: Column, kind: str) -> InputError:
    example = "V (mV)" if kind == VOLTAGE else "I (mA)"
    return InputError(
        f"column {column} does not hold a {kind} in one known unit, but in "
        f"{quoted(column.some_unit)}; head it as in {example}"
    )


def _listed(columns: Sequence[Column], joint: str) -> str:
    more = ", ..." if len(columns) > MOST_LISTED else ""
    return joint.join(map(str, columns[:MOST_LISTED])) + more
