"""[prior]: what the user knows of the contacts before measuring."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Knowledge, Units
from ccbm_fd.data.options import RANGES, Range
from ccbm_fd.geometry.sheet import Sheet
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.section import Section, flag

KNOWLEDGE_KEYS = ("count", "size", "alike", "rectangles", "defects")
COUNTS = Range(0, RANGES["count"].high, whole=True)
SIZES = (2e-3, 1.0)
"""Of a contact that can be searched for, in sheet spans."""

Limit = TypeVar("Limit", int, float)


def read_knowledge(section: Section, sheet: Sheet | None, units: Units) -> Knowledge:
    """As `Case.prior`."""
    return Knowledge(
        section.get("count", _contact_counts),
        section.get("size", partial(_sizes, sheet, units)),
        bool(section.get("alike", flag)),
        bool(section.get("rectangles", flag)),
        section.get("defects", _counts),
    )


def _counts(value: object) -> tuple[int, int]:
    def count(entry: object) -> int:
        if not isinstance(entry, int) or entry not in COUNTS:
            raise InputError(f"expected {COUNTS}, or two as in [2, 6]; not {quoted(value)}")
        return entry

    return _limits(value, count)


def _contact_counts(value: object) -> tuple[int, int]:
    fewest, most = _counts(value)
    if not most:
        raise InputError("it must allow at least one contact")
    return fewest, most


def _sizes(sheet: Sheet | None, units: Units, value: object) -> tuple[float, float]:
    least, most = _limits(value, lambda entry: unit_of.length(entry, units))
    if least <= 0:
        raise InputError(f"a size must be positive, unlike {quoted(value)}")
    if sheet and not (SIZES[0] * sheet.span <= most and least < SIZES[1] * sheet.span):
        low, high = (f"{share * sheet.span:.3g} {units.length}".strip() for share in SIZES)
        raise InputError(
            f"this sheet can show contacts of {low} to {high}, not {quoted(value)}; check the unit"
        )
    return least, most


def _limits(value: object, parse: Callable[[object], Limit]) -> tuple[Limit, Limit]:
    """One value stands for both."""
    entries = value if isinstance(value, list) else [value, value]
    if len(entries) != 2:
        raise InputError(f"expected one value, or [least, most]; not {quoted(value)}")
    least, most = map(parse, entries)
    if least > most:
        raise InputError(f"the least comes first, unlike in {quoted(value)}")
    return least, most
