"""Errors that say which functional they come from."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from firedrake.exceptions import ConvergenceError
from firedrake.petsc import PETSc

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import located
from ccbm_fd.fem.solver import SolveError

LONGEST_CAUSE = 300
"""UFL quotes whole forms."""


class NotFinite(InputError):
    """J or a derivative is NaN or infinite. At a trial step that only rules the step out."""


@contextmanager
def blamed(culprit: object, advice: str = "") -> Iterator[None]:
    """Name `culprit` in whatever its own code, UFL, the form compiler or PETSc raises."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (SolveError, ConvergenceError, PETSc.Error) as error:
        raise SolveError(f"the functional {culprit}: {_cause(error)}") from error
    except Exception as error:
        cause = f"{type(error).__name__}: {_cause(error)}"
        raise InputError(f"the functional {culprit} failed with {cause}{advice}") from error


def naming(functional: object) -> AbstractContextManager[None]:
    """Say which functional the mistakes of the block's InputError are in."""
    return located(f"the functional {functional}")


def _cause(error: Exception) -> str:
    text = " ".join(str(error).split())
    return text if len(text) <= LONGEST_CAUSE else text[:LONGEST_CAUSE] + "..."
