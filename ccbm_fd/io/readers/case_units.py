"""Which units a case is in. Results come back in them."""

from collections.abc import Sequence

from ccbm_fd.data.case import Units
from ccbm_fd.io.readers import units as unit_of
from ccbm_fd.io.readers.currents import names_unit
from ccbm_fd.io.readers.section import Section, text
from ccbm_fd.io.readers.table import Table


def read_units(
    domain: Section, patterns: Sequence[Section], tables: Sequence[Table]
) -> Units | None:
    """The length unit of [domain], and the first potential unit of the tables. None if wrong."""
    length, metres = "", None
    if "unit" in domain:
        metres = domain.get("unit", lambda value: unit_of.in_si(text(value), unit_of.LENGTH))
        if metres is None:
            return None
        length = domain.values["unit"].strip()
    elif len(named := _named(tables, unit_of.LENGTH)) == 1:
        # The probes have to fall on the edge, so a wrong guess cannot pass.
        metres, length = named.popitem()
        domain.warnings.append(
            f"{domain.where()}: [domain] has no unit; took the table's, {length}"
        )

    measured = [table for table in tables if table.columns.potentials and not table.has_resistances]
    plain = [t for t in measured if not any(column.unit for column in t.columns.potentials)]
    named = _named(measured, unit_of.POTENTIAL)
    if named:
        domain.mistakes.extend(
            f"{table.where}: the potential needs a unit, as it has one in another table"
            for table in plain
        )
    elif any(map(names_unit, patterns)) or any(map(_current_has_unit, tables)):
        named = {1.0: "V"}
        domain.warnings.extend(
            f"{table.where}: the potential has no unit, and was taken to be in volts; "
            "a heading such as 'V (mV)' says otherwise"
            for table in plain
        )
    volts, potential = next(iter(named.items()), (1.0, ""))
    return Units(length, potential, metres, volts)


def _current_has_unit(table: Table) -> bool:
    """A resistance in ohms stands for a current in amperes."""
    return any(column.unit for column in table.columns.used if column.name in ("g", "i", "r"))


def _named(tables: Sequence[Table], dimension: unit_of.Dimension) -> dict[float, str]:
    """The symbols of the units of one dimension that the tables use, by their size."""
    units = [column.unit for table in tables for column in table.columns.used if column.unit]
    valid = [unit for unit in dict.fromkeys(units) if unit_of.measures(unit, dimension)]
    return {unit_of.in_si(unit, dimension): unit_of.symbol(unit) for unit in valid}
