"""One page for many cases."""

from collections import Counter
from collections.abc import Sequence
from urllib.parse import quote

import numpy as np

from ccbm_fd.data.batch import COLUMNS, DONE, Entry
from ccbm_fd.data.findings import UNTESTED, Estimate
from ccbm_fd.data.structure_findings import UPPER
from ccbm_fd.report.notation import counted, significant, with_interval
from ccbm_fd.report.tables import Link, Row, Synopsis, Table

UNITS = {"contact_resistivity": "Ω·cm²", "contact_resistance": "Ω·mm", "sheet_resistance": "Ω/sq"}


def overview(command: str, entries: Sequence[Entry]) -> Synopsis:
    """Its `tables` sum the cases up, and its `listings` list them."""
    counts = Counter(entry.status for entry in entries)
    shown = [
        column
        for column in COLUMNS[command]
        if not column.endswith(("_low", "_high"))
        and any(e.values.get(column, "") != "" for e in entries)
    ]
    page = "case.toml" if command == "simulate" else "report.html"
    rows: list[Row] = [
        [
            Link(entry.folder, f"{quote(entry.folder)}/{page}")
            if entry.status == DONE
            else entry.folder,
            entry.status,
            *(_cell(entry, column) for column in shown),
        ]
        for entry in entries
    ]
    messages = [[entry.folder, message] for entry in entries for message in entry.messages]
    spread = [
        [_title(name), str(len(values)), *map(significant, np.percentile(values, [0, 50, 100]))]
        for name in UNITS
        if (
            values := [
                estimate.value
                for e in entries
                if sound(e) and not is_limit(e, name) and (estimate := estimate_of(e, name))
            ]
        )
    ]
    header = ["", "cases", "lowest", "median", "highest"]
    return Synopsis(
        f"Overview of ccbm {command}",
        f"{counted(len(entries), 'case')}: {', '.join(f'{n:,} {s}' for s, n in counts.items())}.",
        [Table("Cases that are not in doubt, and that give more than a bound", spread, header)],
        listings=[
            Table("Cases, with 95% intervals", rows, ["", "status", *map(_title, shown)]),
            Table("Mistakes and warnings", messages),
        ],
    )


def sound(entry: Entry) -> bool:
    return entry.values.get("explains_data") in ("yes", UNTESTED)


def is_limit(entry: Entry, name: str) -> bool:
    return name.startswith("contact_resis") and entry.values.get("bound") == UPPER


def estimate_of(entry: Entry, name: str) -> Estimate | None:
    if name not in entry.values:
        return None
    value, *ends = (
        float(entry.values[key])
        for key in (name, f"{name}_low", f"{name}_high")
        if key in entry.values
    )
    return Estimate(value, (ends[0], ends[1]) if ends else None)


def _title(column: str) -> str:
    return column.replace("_", " ") + (f" ({UNITS[column]})" if column in UNITS else "")


def _cell(entry: Entry, column: str) -> str:
    if isinstance(value := entry.values.get(column, ""), str):
        return value
    if is_limit(entry, column):
        return f"below {significant(float(entry.values[f'{column}_high']), 2)}"
    return with_interval(estimate_of(entry, column) or Estimate(value))
