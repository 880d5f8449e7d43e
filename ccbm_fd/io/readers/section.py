"""The tables of a TOML file, with the line of every key."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_CASE_BYTES
from ccbm_fd.common.mistakes import gathering, quoted, suggestion
from ccbm_fd.io.readers.files import decode, read_bytes, regular_file

Parsed = TypeVar("Parsed")
Address = tuple[str | int, ...]

_HEADING = re.compile(r"\s*\[(\[?)\s*([A-Za-z_][\w-]*)\s*\]")
_KEY = re.compile(r"""\s*(?:([\w-]+)|"([^"]+)"|'([^']+)')\s*[=.]""")
_SLIPS = (
    (r"[^\S \t]|\u200b", "it has a no-break or invisible space; type a plain one"),
    (r"[\u2018-\u201f]", 'it has curly quotes; type straight ones, "'),
    (r"=\s*[\d.eE+-]*\d\s*(%|(?![eE][\d+-])[^\W\d_])", 'a unit needs quotes, as in "30 %"'),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "write true or false, in lower case"),
)
"""What a line that is not TOML may hold, and the advice for it."""
LONGEST_LINE = 1000
"""No more of a line is searched for those."""


@dataclass(frozen=True)
class Section:
    """One table. All sections of a file add to the same `mistakes` and `warnings`."""

    path: Path
    values: Mapping[str, Any]
    lines: Mapping[Address, int]
    address: Address = ()
    mistakes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @staticmethod
    def read(path: Path) -> "Section":
        text = decode(path, read_bytes(path, MOST_CASE_BYTES))
        try:
            return Section(path, tomllib.loads(text), _key_lines(text))
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{path}: this is not valid TOML: {error}{_hint(text, error)}"
            ) from None

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def where(self, key: str = "") -> str:
        line = self.lines.get((*self.address, key)) or self.lines.get(self.address)
        return f"{self.path}, line {line}" if line else str(self.path)

    def complain(self, cause: str, key: str = "") -> None:
        self.mistakes.append(f"{self.where(key)}: {cause}")

    def get(self, key: str, parse: Callable[[Any], Parsed]) -> Parsed | None:
        """The parsed value. None if it is absent or wrong; the latter is noted as a mistake."""
        if key in self:
            with gathering(self.mistakes, f"{self.where(key)}: {key}"):
                return parse(self.values[key])
        return None

    def allow(self, keys: Collection[str], homes: Mapping[str, str]) -> None:
        """Complain of every other key. `homes` names the table where a stray one belongs."""
        for key in self.values:
            if key not in keys:
                advice = f"it belongs in {homes[key]}" if key in homes else suggestion(key, keys)
                self.complain(f"unknown key {quoted(key)}; {advice}", key)

    def table(self, key: str) -> "Section":
        """The table `[key]`; an empty one if there is none."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            self.complain(f"{key} must be a table, headed [{key}]", key)
            values = {}
        return replace(self, values=values, address=(key,))

    def tables(self, key: str) -> list["Section"]:
        """The tables `[[key]]`, or the single `[key]`."""
        entries = self.values.get(key, [])
        if isinstance(entries, dict):
            return [self.table(key)]
        if not isinstance(entries, list) or not all(isinstance(e, dict) for e in entries):
            return []
        return [replace(self, values=e, address=(key, i)) for i, e in enumerate(entries)]

    def beside(self, name: object) -> Path:
        """The path of a file that this one names, on whichever system that was written."""
        return regular_file(self.path.parent / text(name).replace("\\", "/"))


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"expected one line of text in quotes, not {quoted(value)}")
    return value


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, not {quoted(value)}")
    return value


def inline_table(value: object, required: Collection[str], optional: Collection[str] = ()) -> Any:
    """A table such as {from = ..., to = ...}, once its keys are checked."""
    if not isinstance(value, dict):
        example = ", ".join(f"{key} = ..." for key in required)
        raise InputError(f"expected {{{example}}}, not {quoted(value)}")
    keys = [*required, *optional]
    wrong = [f"unknown key {quoted(k)}; {suggestion(k, keys)}" for k in value if k not in keys]
    if wrong := wrong or [f"'{key}' is missing" for key in required if key not in value]:
        raise InputError(*wrong)
    return value


def _hint(source: str, error: Exception) -> str:
    """The line that tomllib stopped at, and the likely slip in it."""
    if not (place := re.search(r"\(at line (\d+),", str(error))):
        return ""
    line = source.split("\n")[int(place[1]) - 1]
    code = line.partition("#")[0][:LONGEST_LINE]
    advice = next((f": {advice}" for slip, advice in _SLIPS if re.search(slip, code)), "")
    return f", in {quoted(line)}{advice}"


def _key_lines(source: str) -> dict[Address, int]:
    """Where each table and key first appears; tomllib keeps no positions."""
    lines: dict[Address, int] = {}
    counts: dict[str, int] = {}
    table: Address = ()
    for line, content in enumerate(source.split("\n"), start=1):
        if heading := _HEADING.match(content):
            name = heading[2]
            counts[name] = counts.get(name, -1) + 1
            table = (name, counts[name]) if heading[1] else (name,)
            lines.setdefault((name,), line)
            lines.setdefault(table, line)
        elif key := _KEY.match(content):
            lines.setdefault((*table, key[1] or key[2] or key[3]), line)
    return lines
