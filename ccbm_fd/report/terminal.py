"""The summary as plain text."""

from ccbm_fd.data.findings import Findings
from ccbm_fd.report.notation import printable
from ccbm_fd.report.synopsis import synopsis
from ccbm_fd.report.tables import Synopsis, Table


def summary(findings: Findings) -> str:
    return text(synopsis(findings))


def text(content: Synopsis) -> str:
    return "\n\n".join(
        [content.headline, *(_text(table) for table in content.tables if table.rows)]
    )


def _text(table: Table) -> str:
    lines = [table.header, *table.rows] if table.header else table.rows
    cells = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    rows = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    return "\n".join([table.title, *rows])
