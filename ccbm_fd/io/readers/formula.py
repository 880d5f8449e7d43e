"""Formulas in x and y. They are parsed and walked here; Python never runs them."""

import ast
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.errors import InputError
from ccbm_fd.common.limits import MOST_FORMULA_CHARACTERS
from ccbm_fd.common.mistakes import quoted, suggestion

_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def evaluate(formula: str, points: Points) -> Floats:
    """The formula's finite value at each point. A comparison gives 1 or 0."""
    if len(formula) > MOST_FORMULA_CHARACTERS:
        raise InputError(f"the formula is beyond the limit of {MOST_FORMULA_CHARACTERS} characters")
    names = {"x": points[:, 0], "y": points[:, 1], "pi": np.pi, "e": np.e}
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            tree = ast.parse(" ".join(formula.replace("^", "**").split()), mode="eval")
            values = _value(tree.body, names) + np.zeros(len(points))
    except InputError:
        raise
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        raise InputError(f"{quoted(formula)} is not a formula such as '1 + abs(x)^2'") from None
    if not np.isfinite(values).all():
        x, y = points[~np.isfinite(values)][0]
        raise InputError(f"{quoted(formula)} is not finite at ({x:g}, {y:g})")
    return values


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)  # integers would make 9^9^9 run for ever
        case ast.Name(id=name):
            if name not in names:
                raise InputError(f"unknown name {quoted(name)}; {suggestion(name, names)}")
            return names[name]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(operand, names))
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            return _OPERATORS[type(operator)](_value(left, names), _value(right, names))
        case ast.Compare(left=left, ops=operators, comparators=rest) if all(
            type(operator) in _OPERATORS for operator in operators
        ):
            terms = [_value(term, names) for term in (left, *rest)]
            holds = 1.0
            for comparison, first, second in zip(operators, terms, terms[1:], strict=False):
                holds = holds * _OPERATORS[type(comparison)](first, second)
            return holds
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in _FUNCTIONS:
                raise InputError(f"unknown function {quoted(name)}; {suggestion(name, _FUNCTIONS)}")
            if len(arguments) != _FUNCTIONS[name].nin:
                raise InputError(f"{name} takes {_FUNCTIONS[name].nin} argument(s)")
            return _FUNCTIONS[name](*(_value(argument, names) for argument in arguments))
    raise InputError(f"a formula cannot contain {quoted(ast.unparse(node))}")
