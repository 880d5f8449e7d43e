"""The uncertainty budget as a table."""

from collections.abc import Sequence

from ccbm_fd.data.budget import Assumption
from ccbm_fd.report.notation import significant, with_unit
from ccbm_fd.report.tables import Table


def budget_table(budget: Sequence[Assumption]) -> Table:
    """A row for each assumption, and a column for each result that any of them moves."""
    results = list(dict.fromkeys(name for each in budget for name in each.factors))
    rows = [
        [
            each.assumed,
            f"{each.varied} {with_unit(significant(each.value, 2), each.unit)}",
            *(_change(each.factors[name]) if name in each.factors else "" for name in results),
        ]
        for each in budget
    ]
    header = ["assumed", "if instead", *(name.replace("_", " ") for name in results)]
    return Table("Uncertainty budget: what the intervals leave out", rows, header)


def _change(factor: float) -> str:
    return f"{round(100 * (factor - 1)):+d}%" if 0 < factor < 3 else f"× {significant(factor, 2)}"
