"""Which columns of a block hold the voltage and the current."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.io.readers.headers import Cell, plain_text
from ccbm_fd.io.sweeps.blocks import Block, is_number

VOLTAGE, CURRENT = "voltage", "current"
MOST_LISTED = 16
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_PREFIXES |= {"kilo": 1e3, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9, "pico": 1e-12}
_UNIT = re.compile(
    rf"({'|'.join(_PREFIXES)})(?:(v|volts?)|a|amps?|amp[eè]res?)(?: ?dc)?", re.IGNORECASE
)
_BRACKETED = re.compile(r"(.*?)\s*[\[({]\s*([^\d\])}][^\])}]*?)\s*[\])}](?:\s*\(\d+\))?")
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|[\s_,]+)([^\s_,]+)")
_NAMES = {
    VOLTAGE: re.compile(r"(?i:voltage|volts?|potential)|^[VvUu](?![a-z]{4}|nit)|(?<=\w)V\d*$"),
    CURRENT: re.compile(r"(?i:current|curr\b|amps?\b)|^[Ii](?![a-z]{4}|tem|ter|dx)|(?<=\w)I\d*$"),
}
_OTHER = re.compile(r"density|range|limit|compliance|\babs|\blog|std|error", re.IGNORECASE)
_FLAG = re.compile(r"(source ?)?limit|(in[ _]?)?compliance", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Column:
    number: int
    """Counted from 1."""
    heading: str
    name: str
    """The heading without its unit."""
    unit: str
    cells: Sequence[Cell]
    channel: str = ""

    @cached_property
    def kind(self) -> str:
        """`VOLTAGE`, `CURRENT`, or empty."""
        if _OTHER.search(self.name):
            return ""
        if self.unit:
            return measure(self.unit)[0]
        kinds = [kind for kind, pattern in _NAMES.items() if pattern.search(self.name)]
        return kinds[0] if len(kinds) == 1 else ""

    @cached_property
    def numbers(self) -> list[Cell]:
        return list(filter(is_number, self.cells))

    @property
    def varies(self) -> bool:
        return len(set(self.numbers)) > 1

    @property
    def flags_compliance(self) -> bool:
        """A column of that name with one number throughout holds the limit itself."""
        return bool(_FLAG.fullmatch(self.name)) and len(set(self.numbers)) in (0, 2)

    def answers_to(self, choice: str | int) -> bool:
        spellings = (self.heading.casefold(), self.name.casefold())
        return choice == self.number or plain_text(str(choice)).casefold() in spellings

    def __str__(self) -> str:
        unit = f" in {self.unit}" if self.unit not in self.heading else ""
        return f"{self.number} {quoted(self.heading)}{unit}"


@lru_cache(maxsize=256)
def measure(unit: str) -> tuple[str, float]:
    """What a unit measures, and its size in volts or amperes."""
    if (match := _UNIT.fullmatch(unit)) is None:
        return "", 1.0
    return VOLTAGE if match[2] else CURRENT, _PREFIXES[match[1].lower()]


def headed_columns(block: Block) -> tuple[int, list[Column]]:
    """The line of the header, and a column for each heading. None has one if there is no header."""
    above = [(line, list(map(plain_text, cells))) for line, cells in block.above]
    units = list(map(plain_text, block.units))
    while above and sum(map(bool, above[-1][1])) < 2:  # a remark between the header and the data
        above.pop()
    if len(above) > 1 and _holds_units(above[-1][1], above[-2][1]):
        units = [unit.strip("()[]{} ") for unit in above.pop()[1]]
    if not above or any(map(is_number, above[-1][1])):
        return block.rows[0][0], []
    line, headings = above[-1]
    columns: list[Column] = []
    seen: Counter[str] = Counter()
    for index, heading in enumerate(headings):
        cells = [row[index] if index < len(row) else "" for _, row in block.rows]
        name, unit = _name_and_unit(heading)
        if name.casefold() in ("unit", "units") and columns:
            named = {str(cell) for cell in cells} - {""}
            columns[-1] = replace(columns[-1], unit=" and ".join(sorted(named)))
        seen[heading] += 1
        channel = re.sub("|".join(pattern.pattern for pattern in _NAMES.values()), "", name)
        channel = f"{channel} {re.findall(r'[0-9]+', name)} {seen[heading]}"
        unit = unit or (units[index] if index < len(units) else "")
        columns.append(Column(index + 1, heading, name, unit, cells, channel))
    return line, columns


def candidates(columns: Sequence[Column], kind: str, choice: str | int | None) -> list[Column]:
    """The columns that may be meant. The leakage of a channel that is held constant is not."""
    if choice is not None:
        named = [column for column in columns if column.answers_to(choice) and column.numbers]
        return [column for column in named if column.varies] or named
    found = [column for column in columns if column.kind == kind and column.varies]
    if kind == CURRENT:
        held = {c.channel for c in columns if c.kind == VOLTAGE and c.numbers and not c.varies}
        found = [column for column in found if column.channel not in held] or found
    return found


def chosen(columns: Sequence[Column], kind: str, choice: str | int | None) -> Column:
    """The one column of a kind. If there is none, or several, the user is asked."""
    found = candidates(columns, kind, choice)
    advice = f'name it with {kind} = "..." in [[sweep]], or give its number'
    if len(found) > 1:
        raise InputError(f"the {kind} could be in column {_listed(found, ' or ')}; {advice}")
    if not found:
        lack = f"no column is known to hold a {kind} that is swept"
        if choice is not None:
            lack = f"there is no column {quoted(choice)} with numbers"
        numeric = [column for column in columns if column.numbers]
        raise InputError(f"{lack}. The columns are {_listed(numeric, ', ')}; {advice}")
    (column,) = found
    if (column.unit or column.kind) and (measure(column.unit)[0] or column.kind) != kind:
        raise InputError(f"column {column} does not hold a {kind}")
    return column


def _listed(columns: Sequence[Column], joint: str) -> str:
    more = ", ..." if len(columns) > MOST_LISTED else ""
    return joint.join(map(str, columns[:MOST_LISTED])) + more


def _holds_units(cells: Sequence[str], names: Sequence[str]) -> bool:
    """A row such as V,A holds units, and one such as V,I names."""
    kinds = {measure(cell.strip("()[]{} "))[0] for cell in cells}
    plain = all(cell[0] in "([{-" or measure(cell)[0] for cell in cells if cell)
    return (plain or kinds >= {VOLTAGE, CURRENT}) and sum(map(bool, names)) > 1


def _name_and_unit(heading: str) -> tuple[str, str]:
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2]
    match = _SUFFIXED.fullmatch(heading)
    if match and measure(match[2].partition("/")[0])[0]:
        name, unit = match[1], match[2]
        # In "V_A" the letter names a terminal.
        if not (unit == "A" and _NAMES[VOLTAGE].search(name)):
            return name, unit
    return re.sub(r"\s*\(\d+\)$", "", heading), ""
