"""A case from Python's own dictionaries and arrays."""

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
from ccbm_fd.io.readers.headers import CONNECTIONS, PROBES, READINGS
from ccbm_fd.io.readers.section import Section
from ccbm_fd.io.readers.table import Table, tabulate


def case_from_arrays(
    *,
    domain: Mapping[str, Any],
    contact: Mapping[str, Any] | None = None,
    x: ArrayLike | None = None,
    y: ArrayLike | None = None,
    g: ArrayLike | None = None,
    f: ArrayLike | None = None,
    terminals: Mapping[str, Any] | None = None,
    connections: ArrayLike | None = None,
    currents: ArrayLike | None = None,
    voltages: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    noise: float | None = None,
    tolerance: Mapping[str, Any] | None = None,
    prior: Mapping[str, Any] | None = None,
) -> Case:
    """The case that a file would give, checked in the same way. Messages count rows from 1.

    Give either `x`, `y`, `g` and `f` along the edge, or `terminals` and their readings.

    Args:
        domain: The keys of [domain], such as {"unit": "mm", "disk": [0, 0, 115]}.
        contact: The keys of [contact].
        x: The first coordinate of each probe on the edge, in the domain's unit.
        y: The second coordinate.
        g: The current ∂u/∂ν: one number, one for each probe, or a row of those for each pattern.
        f: The potential at each probe, or a row of those for each pattern; a third axis holds
            repeats. NaN marks a gap. Leave it out to `simulate` it.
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
    keys = {"domain": domain, "contact": contact, "tolerance": tolerance, "prior": prior}
    keys = {name: {} if value is None else value for name, value in keys.items()}
    stated = {} if noise is None else {"noise": noise}
    of_probes = [value is not None for value in (x, y, g, f)]
    of_terminals = [v is not None for v in (terminals, connections, currents, voltages, reference)]
    if all(of_probes[:3]) and not any(of_terminals):
        return _with_probes(keys, stated, x, y, g, f)
    if all(of_terminals[:3]) and not any(of_probes):
        root = _root(keys | {"terminals": terminals, "readings": stated})
        return _with_terminals(root, connections, currents, voltages, reference)
    raise InputError("give either x, y and g, with f; or terminals, connections and currents")


def _root(keys: Mapping[str, Any]) -> Section:
    return Section(Path("case_from_arrays"), as_toml(keys), {})


def _with_probes(keys: Mapping[str, Any], stated: Mapping[str, Any], *arrays: Any) -> Case:
    x, y, g = (_real(name, values) for name, values in zip("xyg", arrays, strict=False))
    if x.ndim != 1 or x.shape != y.shape:
        raise InputError(f"x and y must be flat and of one length, not {x.shape} and {y.shape}")
    f = np.full(np.broadcast_shapes(g.shape[:-1], (1,)) + x.shape, np.nan)
    f = f if arrays[-1] is None else np.atleast_2d(_real("f", arrays[-1]))
    f = f[..., None] if f.ndim == 2 else f
    if f.ndim != 3 or f.shape[1] != len(x) or not f.size:
        raise InputError(
            f"f has the shape {np.shape(arrays[-1])}; expected ({len(x)},), (patterns, {len(x)}) "
            f"or (patterns, {len(x)}, repeats)"
        )
    if g.shape not in ((), x.shape, f.shape[:2], (len(f), 1)):
        raise InputError(f"g has the shape {g.shape}, for {len(f)} patterns of {len(x)} probes")
    root = _root({**keys, "measurement": [stated] * len(f)})
    header: list[Any] = ["x", "y", "g", *(f"f{k + 1}" for k in range(f.shape[2]))]

    def table(pattern: int) -> Table:
        cells = np.column_stack([x, y, np.broadcast_to(g, f.shape[:2])[pattern], f[pattern]])
        rows: list[Row] = [
            (line, ["" if np.isnan(cell) else cell for cell in row])
            for line, row in enumerate(cells.tolist(), 1)
        ]
        name, grid = Path(f"pattern-{pattern + 1}"), Grid((0, header), rows, "")
        return tabulate(name, grid, PROBES, root.mistakes, root.warnings)

    tables = map(table, range(len(f)))
    return read_case(root, root.tables("measurement"), lambda section: (next(tables), None))


def _with_terminals(
    root: Section, connections: Any, currents: Any, voltages: Any, reference: Any
) -> Case:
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


def _real(name: str, values: Any) -> np.ndarray:
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {quoted(values)}") from None


def _numbers(name: str, values: Any, count: int, alike: bool = False) -> np.ndarray:
    numbers = _real(name, values)
    if numbers.shape != (count,) and not (alike and numbers.ndim == 0):
        raise InputError(f"{name} has the shape {numbers.shape}, for {count:,} connections")
    return np.broadcast_to(numbers, count)


def as_toml(value: Any) -> Any:
    """As TOML would give it."""
    if isinstance(value, Mapping):
        return {str(key): as_toml(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [as_toml(item) for item in value] if isinstance(value, list | tuple) else value
