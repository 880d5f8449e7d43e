"""What is not an error in a functional, but is seldom meant."""

from collections.abc import Iterator, Sequence

import firedrake as fd
from ufl.algorithms import extract_type

from ccbm_fd.functionals.functional import Functional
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


def blind_terms(statement: Statement, states: Sequence[States], reader: Reader) -> list[Functional]:
    """Those with nonlinear equations that ignore the unit of the potential."""
    return [
        solved.term
        for systems, solved in zip(statement.systems, states, strict=True)
        if not solved.linear
        and reader.potential_unit not in extract_type(systems[0].residual, fd.Constant)
    ]


def unit_warnings(statement: Statement, states: Sequence[States], reader: Reader) -> Iterator[str]:
    unit = reader.inputs.setting.frame.potential
    for term in blind_terms(statement, states, reader) if unit != 1 else ():
        yield (
            f"the equations of the functional {term} are not linear, and see potentials in units "
            f"of the mean reading, {unit:.4g}; divide a voltage in its law by fields.potential_unit"
        )
