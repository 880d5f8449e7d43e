"""What a functional says at this moment: its forms, and a digest of them.

Its methods are called anew for every evaluation. Only that shows a change in everything that they
may read: a Constant, a Function, an attribute or a global.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real

import firedrake as fd
import ufl
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ccbm_fd.common.arrays import Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.functionals.blame import blamed, naming
from ccbm_fd.functionals.digest import digest, local_values
from ccbm_fd.functionals.fields import Fields, Where
from ccbm_fd.functionals.functional import Functional, expanded
from ccbm_fd.functionals.inputs import Inputs

ADVICE = ". For a function of an integral, pass the integral through fields.integral"


@dataclass(frozen=True, eq=False)
class System:
    """The state equations of one term, for one current pattern."""

    term: Functional
    state: fd.Function
    residual: ufl.Form
    fixed: Mapping[int, Expr]


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number that J is a function of: an integral, or a sum over `points`."""

    term: Functional
    pattern: int
    symbol: ufl.Constant
    """Stands for it in J. Unlike Firedrake's Constant it has no value for `math` to take."""
    summand: ufl.Form | Expr
    points: Points | None = None


@dataclass(eq=False)
class Statement:
    """The forms of a functional. `value` is J, in the symbols of its `quantities`."""

    functional: Functional
    roles: dict[Expr, str]
    """The terminals that are the package's. Any others are the author's."""
    systems: list[list[System]] = field(default_factory=list)
    """For each term with a state, one for each pattern."""
    quantities: list[Quantity] = field(default_factory=list)
    value: Expr = field(default_factory=ufl.zero)

    def digest(self, contents: Callable[[fd.Function], bytes] = local_values) -> str:
        items: list[object] = [self.value]
        for system in (each for systems in self.systems for each in systems):
            items += [system.residual, list(system.fixed), *system.fixed.values()]
        for each in self.quantities:
            items += [each.summand, each.points is not None and each.points.round(12).tobytes()]
        return digest(items, self.roles, contents)


class Reader:
    """Calls a functional's methods with the Functions of `inputs`, and with states of its own."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        frame, position = inputs.setting.frame, fd.SpatialCoordinate(inputs.mesh)
        self.length_unit, self.potential_unit = map(fd.Constant, (frame.length, frame.potential))
        self.x = fd.Constant(frame.origin) + self.length_unit * position
        self.states: dict[tuple[int, ...], fd.Function] = {}
        self.measured: dict[int, Expr] = {}
        """For the patterns whose functional has asked for it."""
        mu0, excess = (
            number if isinstance(number, Expr) else fd.Constant(number)
            for number in (inputs.mu0, inputs.conductance_ratio - 1)
        )
        mu0 = mu0 if inputs.free_mu0 is None else inputs.free_mu0
        mu = mu0 * inputs.contacts + inputs.added_mu
        kappa = 1 + excess * inputs.contacts
        self._material = mu, mu / mu0, kappa
        self._roles = {position: "x", inputs.contacts: "contacts"}
        self._roles |= dict(zip(inputs.materials, ("mu", "mu0"), strict=False))
        for pattern, (g, f) in enumerate(inputs.patterns):
            self._roles |= {g: f"g{pattern}", f: f"f{pattern}"}

    def read(self, functional: Functional) -> Statement:
        statement = Statement(functional, dict(self._roles))
        with _integrating_over(self.inputs.mesh):
            value = expanded(functional, lambda term: self._cost(term, statement))
        statement.value = ufl.as_ufl(value)
        return statement

    def _cost(self, term: Functional, statement: Statement) -> Expr:
        """Summed over the patterns."""
        if not (isinstance(term.unknowns, Integral) and term.unknowns >= 0):
            raise InputError(f"{term}.unknowns must be a whole number, not {term.unknowns!r}")
        costs, systems = [], []
        for pattern, data in enumerate(self.inputs.patterns[: None if term.unknowns else 1]):
            around = _Surroundings(self, statement, term, pattern)
            fields, state = Fields(*self._material, *data, around), None
            if term.unknowns:
                state = self._state(len(statement.systems), pattern, term.unknowns)
                statement.roles[state] = f"u{len(statement.systems)}.{pattern}"
                systems.append(_system(term, state, fields))
            with blamed(term, ADVICE):
                cost = term.cost(state, fields)
            symbols = {quantity.symbol for quantity in statement.quantities}
            if not (
                isinstance(cost, Expr)
                and symbols & set(ufl.algorithms.extract_type(cost, ufl.Constant))
            ):
                cost = around.integral(cost)
            costs.append(cost)
        statement.systems += [systems] if systems else []
        return sum(costs)

    def _state(self, *key: int) -> fd.Function:
        if key not in self.states:
            element = self.inputs.patterns[0][1].ufl_element()
            space = fd.VectorFunctionSpace(self.inputs.mesh, element, dim=key[-1])
            self.states[key] = fd.Function(space, name="state")
        return self.states[key]


class _Surroundings:
    def __init__(
        self, reader: Reader, statement: Statement, term: Functional, pattern: int
    ) -> None:
        self._reader, self._statement, self._term, self._pattern = reader, statement, term, pattern
        self._mesh, self._setting = reader.inputs.mesh, reader.inputs.setting
        self.x = reader.x
        self.length_unit, self.potential_unit = reader.length_unit, reader.potential_unit

    def measured(self) -> Expr:
        known, pattern = self._reader.measured, self._pattern
        if pattern not in known:
            known[pattern] = self._setting.measured(self._mesh, pattern)
        return known[pattern]

    def ds(self, part: str | int) -> ufl.Measure:
        with naming(self._term):
            return ufl.ds(self._setting.marker(part), domain=self._mesh)

    def integral(self, form: ufl.Form) -> Expr:
        _require_form(f"{self._term}.cost", form, rank=0)
        return self._quantity(form)

    def point_sum(self, value: Expr, where: Where | None) -> Expr:
        setting = self._setting
        with naming(self._term):
            if not (isinstance(value, Real) or getattr(value, "ufl_shape", None) == ()):
                raise InputError("the value at a probe or terminal must be a scalar, such as u[0]")
            points = setting.probes(self._pattern) if where is None else setting.point(where)[None]
        return self._quantity(ufl.as_ufl(value), points)

    def _quantity(self, summand: ufl.Form | Expr, points: Points | None = None) -> Expr:
        statement, symbol = self._statement, ufl.Constant(self._mesh)
        statement.roles[symbol] = f"quantity {len(statement.quantities)}"
        statement.quantities.append(Quantity(self._term, self._pattern, symbol, summand, points))
        return symbol


def _system(term: Functional, state: fd.Function, fields: Fields) -> System:
    with blamed(term):
        residual = term.equations(state, fd.TestFunction(state.function_space()), fields)
        fixed = {k: ufl.as_ufl(value) for k, value in term.dirichlet(fields).items()}
        _require_form(f"{term}.equations", residual, rank=1)
    if not set(fixed) <= set(range(term.unknowns)):
        raise InputError(f"{term}.dirichlet names an unknown that it does not have")
    return System(term, state, residual, fixed)


def _require_form(name: str, form: object, rank: int) -> None:
    """Refuse what an author's method returned, unless it is a form with `rank` arguments."""
    if not isinstance(form, ufl.Form) or form.empty() or len(form.arguments()) != rank:
        kind = "linear in the test function v" if rank else f"with no test function{ADVICE}"
        raise InputError(f"{name} must return a UFL integral (such as ... * dx), {kind}")


@contextmanager
def _integrating_over(mesh: fd.MeshGeometry) -> Iterator[None]:
    """Let a bare `dx` or `ds` mean this mesh, also where the author's own mesh has a part.

    UFL would call that ambiguous, inside the author's code. It has no setting for this.
    """

    def domains(integrand: Expr) -> tuple[fd.MeshGeometry, ...]:
        found = extract_domains(integrand)
        return found if len(found) == 1 else (mesh,)

    ufl.measure.extract_domains = domains
    try:
        yield
    finally:
        ufl.measure.extract_domains = extract_domains
