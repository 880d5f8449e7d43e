"""A case with terminals, from Python's own dictionaries and arrays."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted
from ccbm_fd.data.case import Case
from ccbm_fd.io.case_file import read_case
from ccbm_fd.io.readers.grid import Grid, Row
from ccbm_fd.io.readers.headers import CONNECTIONS, READINGS
from ccbm_fd.io.readers.section import Section
from ccbm_fd.io.readers.table import Table, tabulate


def case_from_arrays(
    *,
    domain: Mapping[str, Any],
    contact: Mapping[str, Any] | None = None,
    terminals: Mapping[str, Any],
    connections: ArrayLike,
    currents: ArrayLike,
    voltages: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    noise: float | None = None,
    tolerance: Mapping[str, Any] | None = None,
    prior: Mapping[str, Any] | None = None,
) -> Case:
    """The case that a file would give, checked in the same way. Messages count rows from 1.

    Args:
        domain: The keys of [domain], such as {"unit": "mm", "disk": [0, 0, 115]}.
        contact: The keys of [contact].
        terminals: The keys of [terminals], such as {"E1": {"pad": [[x, y], [x, y]]}}.
        connections: The names of from, to, plus and minus, in a row for each reading.
        currents: In amperes: one for all readings, or one for each.
        voltages: In volts, NaN where nothing was measured. Leave them out to `simulate` them.
        reference: The voltages without the contacts, at the same currents.
        noise: The relative standard deviation of one reading; estimated if it is None.
        tolerance: The keys of [tolerance].
        prior: The keys of [prior].

    Returns:
        The case, as `load_case` would return it.
    """
    keys = {"domain": domain, "contact": contact or {}, "terminals": terminals}
    readings = {} if noise is None else {"noise": noise}
    root = Section(
        Path("case_from_arrays"),
        _plain(keys | {"readings": readings, "tolerance": tolerance or {}, "prior": prior or {}}),
        {},
    )
    names = np.array(connections, object)
    if names.ndim != 2 or names.shape[1] != len(CONNECTIONS) or not len(names):
        raise InputError(f"connections must be rows of four names, not {quoted(connections)}")
    amperes = _numbers("currents", currents, len(names), alike=True)

    def table(name: str, argument: str, values: ArrayLike | None) -> Table:
        volts = (
            np.full(len(names), np.nan)
            if values is None
            else _numbers(argument, values, len(names))
        )
        rows: list[Row] = [
            (line, [*map(str, row), current, "" if np.isnan(voltage) else voltage])
            for line, (row, current, voltage) in enumerate(
                zip(names, amperes.tolist(), volts.tolist(), strict=True), 1
            )
        ]
        grid = Grid((0, [*CONNECTIONS, "I [A]", "V [V]"]), rows, "")
        return tabulate(Path(name), grid, READINGS, root.mistakes, root.warnings)

    tables = (
        table("readings", "voltages", voltages),
        None if reference is None else table("reference", "reference", reference),
    )
    return read_case(root, [root.table("readings")], lambda section: tables)


def _numbers(name: str, values: Any, count: int, alike: bool = False) -> np.ndarray:
    try:
        numbers = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {quoted(values)}") from None
    if numbers.shape != (count,) and not (alike and numbers.ndim == 0):
        raise InputError(f"{name} has the shape {numbers.shape}, for {count:,} connections")
    return np.broadcast_to(numbers, count)


def _plain(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value
