"""The array types that the package passes around."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Points: TypeAlias = NDArray[np.float64]
"""Shape (n, 2). A closed outline does not repeat its first point."""


def as_floats(values: object) -> Floats:
    """A user's array of numbers. Anything else becomes a single NaN."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError):
        return np.array(np.nan)
