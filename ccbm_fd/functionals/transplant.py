"""A statement with private copies of all that is the author's, on the private mesh."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral

import firedrake as fd
import ufl
from ufl.algorithms import extract_type
from ufl.classes import BaseFormOperator, GeometricQuantity
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from ccbm_fd.common.errors import InputError
from ccbm_fd.data.case import Frame
from ccbm_fd.functionals.blame import blamed, naming
from ccbm_fd.functionals.functional import Functional
from ccbm_fd.functionals.inputs import copy_to
from ccbm_fd.functionals.statement import Reader, Statement, System


class Transplant:
    """No later change reaches the copies in `statement`. `warnings` say what may mislead."""

    def __init__(self, original: Statement, reader: Reader, copies: Mapping[Expr, Expr]) -> None:
        """`copies` are those that the caller has made already."""
        self._reader, self._roles = reader, original.roles
        self._mesh, self._setting = reader.inputs.mesh, reader.inputs.setting
        self._copies = dict(copies)
        self._doubts: list[str] = []
        self.warnings: list[str] = []
        systems = [[self._system(each) for each in term] for term in original.systems]
        quantities = []
        for each in original.quantities:
            with self._about(each.term):
                quantities.append(replace(each, summand=self._moved(each.summand)))
        constants = extract_type(original.value, fd.Constant)
        value = ufl.replace(original.value, {each: self._copy(each) for each in constants})
        self.statement = replace(original, systems=systems, quantities=quantities, value=value)

    def _system(self, system: System) -> System:
        with self._about(system.term):
            fixed = {k: self._moved(value) for k, value in system.fixed.items()}
            added_mu = self._reader.inputs.added_mu
            if any(added_mu in extract_type(value, fd.Function) for value in fixed.values()):
                raise InputError("its values on the edge cannot depend on μ")
            return replace(system, residual=self._moved(system.residual), fixed=fixed)

    @contextmanager
    def _about(self, term: Functional) -> Iterator[None]:
        with blamed(term), naming(term):
            yield
        self.warnings += [f"the functional {term} {doubt}" for doubt in self._doubts]
        self._doubts.clear()

    def _moved(self, item: ufl.Form | Expr) -> ufl.Form | Expr:
        if isinstance(item, ufl.Form):
            return ufl.Form([self._integral(each) for each in item.integrals()])
        nodes = list(unique_pre_traversal(item))
        if any(isinstance(node, BaseFormOperator) for node in nodes):
            raise InputError(
                "it has `interpolate` or an external operator inside a form, where the shape "
                "derivative cannot follow; write the expression itself"
            )
        if any(isinstance(node, ufl.Constant) for node in nodes):
            raise InputError(
                "the number that fields.integral, probe_sum or at gives cannot go into another "
                "integral, or into the equations; multiply the square out, or add an unknown"
            )
        if self._uses_scaled_position(nodes):
            self._doubts.append(
                "uses the coordinates of the job's mesh, which is centred and scaled to a size of "
                "1; fields.x is the position in the case's own unit"
            )
        kinds = fd.Function, fd.Constant, GeometricQuantity
        theirs = (n for n in nodes if isinstance(n, kinds) and n not in self._roles)
        return ufl.replace(item, {terminal: self._copy(terminal) for terminal in theirs})

    def _integral(self, integral: ufl.Integral) -> ufl.Integral:
        integrand, marker = self._moved(integral.integrand()), integral.subdomain_id()
        if integral.subdomain_data() is not None:
            raise InputError("its measure has subdomain_data; multiply by a conditional instead")
        if isinstance(marker, Integral):
            share = self._setting.share(self._mesh, integral.integral_type(), int(marker))
            if share is not None:
                integrand, marker = share * integrand, "everywhere"
        return integral.reconstruct(integrand, domain=self._mesh, subdomain_id=marker)

    def _copy(self, terminal: Expr) -> Expr:
        if terminal not in self._copies:
            self._copies[terminal] = self._new_copy(terminal)
        return self._copies[terminal]

    def _new_copy(self, terminal: Expr) -> Expr:
        if isinstance(terminal, GeometricQuantity):
            ours = terminal._domain is self._mesh
            return terminal if ours else self._setting.geometry(terminal, self._mesh)
        if isinstance(terminal, fd.Constant):
            return fd.Constant(terminal.values().reshape(terminal.ufl_shape))
        source = terminal.function_space().mesh()
        if terminal.ufl_element().family() == "Real":
            return fd.Constant(terminal.dat.data_ro.reshape(terminal.ufl_shape))
        if terminal is source.coordinates:
            return self._copy(fd.SpatialCoordinate(source))
        if source.topology is self._mesh.topology:
            return copy_to(self._mesh, terminal)
        self._doubts.append(
            "has a Function of another mesh, which is sampled on each of the job's meshes and then "
            "moves with it; an expression in fields.x would be exact"
        )
        return self._setting.sampled(terminal, self._mesh)

    def _uses_scaled_position(self, nodes: list[Expr]) -> bool:
        """Other than through `fields.x`, which multiplies it by the unit of length."""
        frame, position = self._setting.frame, fd.SpatialCoordinate(self._mesh)
        if replace(frame, potential=1.0) == Frame():
            return False
        components = [n for n in nodes if position in n.ufl_operands]
        scaled = [n for n in nodes if self._reader.length_unit in n.ufl_operands]
        return any(all(each not in n.ufl_operands for n in scaled) for each in components)
