"""Functionals by name. A name that is wrong is refused before Firedrake loads."""

import pkgutil
import sys
from pathlib import Path

from ccbm_fd.common.errors import InputError
from ccbm_fd.common.mistakes import quoted, suggestion
from ccbm_fd.functionals.functional import Functional

BUILT_IN = {
    "ccbm": "ccbm_fd.functionals.ccbm:CCBM",
    "least-squares": "ccbm_fd.functionals.misfits:LeastSquares",
    "kohn-vogelius": "ccbm_fd.functionals.misfits:KohnVogelius",
}


def resolve_functional(functional: Functional | str | None, beta: float) -> Functional:
    """The functional for an object, a name or "module:object". `beta` is for "ccbm", or None."""
    if isinstance(functional, Functional):
        return functional
    if functional is None or functional == "ccbm":
        return pkgutil.resolve_name(BUILT_IN["ccbm"])(beta)
    if not isinstance(functional, str):
        raise InputError(f"functional must be a Functional or a name, not {quoted(functional)}")
    if functional not in BUILT_IN and ":" not in functional:
        choices = [*BUILT_IN, "module:object"]
        raise InputError(f"no functional {quoted(functional)}; {suggestion(functional, choices)}")
    return _load(BUILT_IN.get(functional, functional))


def _load(name: str) -> Functional:
    """A Functional, or a class of them that takes no arguments, from the path or this folder."""
    search_path = sys.path
    sys.path = [*search_path, str(Path.cwd())]  # unlike `python -m`, a command does not look there
    try:
        found = pkgutil.resolve_name(name)
        if isinstance(found, type) and issubclass(found, Functional):
            found = found()
    except (ImportError, AttributeError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"cannot load the functional {quoted(name)}: {error}") from error
    finally:
        sys.path = search_path
    if not isinstance(found, Functional):
        raise InputError(f"{quoted(name)} is a {type(found).__name__}, not a Functional")
    return found
