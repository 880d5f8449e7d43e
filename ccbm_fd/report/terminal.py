"""The summary as plain text."""

from collections.abc import Sequence
from textwrap import fill

from ccbm_fd.data.findings import Findings
from ccbm_fd.report.notation import counted, printable
from ccbm_fd.report.synopsis import synopsis
from ccbm_fd.report.tables import Synopsis, Table

LINE = 96


def one_line(findings: Findings) -> str:
    headline, count = printable(synopsis(findings).headline), len(findings.warnings)
    return headline.removesuffix(".") + f"; {counted(count, 'warning')}" * bool(count)


def summary(findings: Findings) -> str:
    """With the number of warnings only, as a command prints them to standard error."""
    count = len(findings.warnings)
    return text(synopsis(findings), [f"Read its {counted(count, 'warning')}."] if count else [])


def with_warnings(findings: Findings) -> str:
    return text(synopsis(findings), [f"Warning: {warning}" for warning in findings.warnings])


def text(content: Synopsis, warnings: Sequence[str] = ()) -> str:
    doubts = [
        fill(printable(doubt), LINE, initial_indent="- ", subsequent_indent="  ")
        for doubt in (*content.doubts, *warnings)
    ]
    tables = [_text(table) for table in (*content.tables, *content.checks) if table.rows]
    return "\n\n".join(["\n".join([printable(content.headline), *doubts]), *tables])


def _text(table: Table) -> str:
    lines = [table.header, *table.rows] if table.header else table.rows
    cells = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return "\n".join([table.title, *rows])
