"""The integrals and the sums over points that J is made of, and the formula that joins them."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from pyadjoint import AdjFloat, Block, get_working_tape, stop_annotating
from pyadjoint.block_variable import BlockVariable
from ufl.algorithms import extract_type
from ufl.classes import Derivative, GeometricQuantity
from ufl.core.expr import Expr

from ccbm_fd.common.arrays import Floats
from ccbm_fd.common.errors import InputError
from ccbm_fd.functionals.blame import naming
from ccbm_fd.functionals.equation import Derivatives
from ccbm_fd.functionals.inputs import Inputs
from ccbm_fd.functionals.statement import Quantity
from ccbm_fd.mesh.sizing import point_tree

UFUNCS = {
    "Sum": np.add,
    "Product": np.multiply,
    "Division": np.divide,
    "Power": np.power,
    "Abs": np.absolute,
    "Sqrt": np.sqrt,
    "Exp": np.exp,
    "Ln": np.log,
    "Sin": np.sin,
    "Cos": np.cos,
    "Tanh": np.tanh,
    "Atan": np.arctan,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
}
"""For each UFL operator that may act on numbers, the one that pyadjoint tapes."""


def evaluate(formula: Expr, numbers: Mapping[Expr, AdjFloat]) -> AdjFloat | float:
    """The value of a scalar expression of the symbols in `numbers`, on the working tape."""
    if formula in numbers:
        return numbers[formula]
    kind = type(formula).__name__
    if kind in UFUNCS:
        with np.errstate(all="ignore"):
            return UFUNCS[kind](*(evaluate(each, numbers) for each in formula.ufl_operands))
    if any(extract_type(formula, each) for each in (fd.Function, GeometricQuantity)):
        raise InputError("its cost has a field outside of any integral")
    if extract_type(formula, ufl.Constant):
        raise InputError(f"it applies {kind} to an integral; there is only {', '.join(UFUNCS)}")
    return float(formula)


class Integral:
    """One integral of J, assembled on the working tape."""

    def __init__(self, form: ufl.Form, inputs: Inputs, states: Sequence[fd.Function]) -> None:
        variables = *inputs.materials, *states
        self._controlled = inputs.mesh, *inputs.materials
        self._form, self._assembler = form, get_assembler(form)
        self._derivatives = Derivatives(form)
        self._variables = [form.ufl_domain(), *(v for v in variables if v in form.coefficients())]

    def record(self, replayable: bool) -> AdjFloat:
        if replayable:
            return fd.assemble(self._form)
        with stop_annotating():
            value = AdjFloat(self._assembler.assemble())
        block = _Integration(self._derivatives, self._variables, self._controlled)
        get_working_tape().add_block(block)
        block.add_output(value.block_variable)
        return value


class _Integration(Block):
    """Like `FactorisedSolve`: Firedrake's record, less the replay, and deriving only once."""

    def __init__(
        self, derivatives: Derivatives, variables: Sequence[Any], controlled: Sequence[Any]
    ) -> None:
        super().__init__()
        self._derivatives, self._controlled = derivatives, controlled
        for variable in variables:
            self.add_dependency(variable)

    def evaluate_adj_component(
        self, inputs: Any, adjoints: Sequence[float], variable: BlockVariable, *_: Any
    ) -> fd.Cofunction | Floats:
        slope = self._derivatives.along(variable.output)
        with np.errstate(all="ignore"):
            slope.dat.data[:] *= float(adjoints[0])
        return slope.dat.data if any(variable.output is c for c in self._controlled) else slope


class PointSums:
    """All the sums over points, on one VertexOnlyMesh.

    The points lie on the edge. That does not move, so they stay where they are in their cells, and
    the interpolation, whose dependence on the mesh is not taped, has none.
    """

    def __init__(
        self, quantities: Sequence[Quantity], inputs: Inputs, states: Sequence[fd.Function]
    ) -> None:
        self._inputs, self._states = inputs, states
        points = np.unique(
            np.vstack([q.points for q in quantities if q.points is not None]), axis=0
        )
        self._cloud = fd.VertexOnlyMesh(inputs.mesh, points)
        tree = point_tree(points)
        local = tree.query(self._cloud.coordinates.dat.data_ro.reshape(-1, 2))[1]
        self._points = points[local]
        self._samples: dict[fd.Function, fd.Function] = {}
        self._forms = {}
        for each in quantities:
            weight = self._on_points(())
            counts = np.bincount(tree.query(each.points)[1], minlength=len(points))
            weight.dat.data_wo[:] = counts[local]
            # The summand may be NaN at points that are not its own.
            summand = ufl.conditional(weight > 0, weight * self._pointwise(each), 0.0)
            self._forms[each.symbol] = summand * ufl.dx(self._cloud)

    def record(self) -> dict[Expr, AdjFloat]:
        potentials = [f for _, f in self._inputs.patterns]
        for field, sample in self._samples.items():
            sample.clear_block_variable()
            with nullcontext() if field in set(self._states) else stop_annotating():
                sample.interpolate(field)
            for pattern in (k for k, f in enumerate(potentials) if f is field):
                if (readings := self._inputs.setting.readings(pattern, self._points)) is not None:
                    sample.dat.data_wo[:] = readings
        return {symbol: fd.assemble(form) for symbol, form in self._forms.items()}

    def _pointwise(self, quantity: Quantity) -> Expr:
        summand, position = quantity.summand, fd.SpatialCoordinate(self._inputs.mesh)
        fields = extract_type(summand, fd.Function)
        with naming(quantity.term):
            if (
                extract_type(summand, Derivative)
                or extract_type(summand, GeometricQuantity) - {position}
                or self._inputs.added_mu in set(fields)
                or any("Trace" in field.ufl_element().family() for field in fields)
            ):
                raise InputError(
                    "at a point it can only use the values of u, f, g, x and its own Functions"
                )
        for field in sorted(set(fields) - set(self._samples), key=fd.Function.count):
            self._samples[field] = self._on_points(field.ufl_shape)
        return ufl.replace(summand, {position: fd.SpatialCoordinate(self._cloud), **self._samples})

    def _on_points(self, shape: tuple[int, ...]) -> fd.Function:
        if not shape:
            return fd.Function(fd.FunctionSpace(self._cloud, "DG", 0))
        return fd.Function(fd.TensorFunctionSpace(self._cloud, "DG", 0, shape=shape))
