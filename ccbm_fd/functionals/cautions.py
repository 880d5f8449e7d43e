"""What is not an error in a functional, but is seldom meant."""

from collections.abc import Iterator, Sequence

import firedrake as fd
from ufl.algorithms import extract_type

from ccbm_fd.functionals.recording import Recording
from ccbm_fd.functionals.statement import Reader, Statement
from ccbm_fd.functionals.states import States


def zero_warnings(recording: Recording, has_contact: bool) -> Iterator[str]:
    """Terms that add nothing. Without a contact, that is right for one that has no state."""
    numbers = recording.quantities
    for term in {id(each.term): each.term for each in numbers}.values():
        own = (number for each, number in numbers.items() if each.term is term)
        if (has_contact or term.unknowns) and not any(own):
            yield (
                f"the cost of the functional {term} is exactly zero; if it selects a region, see "
                "that the region lies on the sheet, by fields.x"
            )


def unit_warnings(statement: Statement, states: Sequence[States], reader: Reader) -> Iterator[str]:
    """Nonlinear laws that take the job's scaled potential for the case's."""
    unit = reader.inputs.setting.frame.potential
    for systems, solved in zip(statement.systems, states, strict=True):
        if unit != 1 and not solved.linear and not knows_unit(systems[0].residual, reader):
            yield (
                f"the equations of the functional {solved.term} are not linear, and see potentials "
                f"in units of the mean reading, {unit:.4g}; divide a voltage in its law by "
                "fields.potential_unit"
            )


def knows_unit(residual: fd.Form, reader: Reader) -> bool:
    return reader.potential_unit in extract_type(residual, fd.Constant)
