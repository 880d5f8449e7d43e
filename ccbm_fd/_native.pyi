"""The compiled kernels. Each releases the GIL, and raises ValueError or TypeError on bad arrays."""

import numpy as np
from numpy.typing import NDArray

from ccbm_fd.common.arrays import Floats, Indices, Mask, Points

SCAN_TOLERANCE: float

def find_minima(
    cells: Indices, values: Floats, rings: int, min_depth: float, height: float
) -> tuple[Indices, Floats, Mask, Indices]:
    """The minima's vertices, depths and edge marks, and each vertex's basin or -1."""

def gaussian_scan(nodes: Points, weights: Floats, centres: Points, width: float) -> Floats:
    """sums[i, f] = Σ_j exp(-|centres[i] - nodes[j]|² / width²) weights[j, f].

    The error is at most SCAN_TOLERANCE x Σ_j |weights[j, f]|.
    """

def scatter(
    green: Floats,
    fields: Floats,
    net: Floats,
    floating: bool,
    conductance_ratio: float,
    sites: Indices,
    offsets: Floats,
    radii: Floats,
    lengths: Floats,
) -> tuple[Floats, Floats]:
    """As `physics.scattering.Scatterer`."""

def marginal_misfits(residuals: Floats, slopes: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """rᵀ C⁻¹ r and half of ln det C, for each row r and matrix S; C = diag(variances) + SᵀS."""

class SymmetricFactors:
    """A[i, j] = (L D Lᵀ)[places[i], places[j]], for a complex symmetric matrix A.

    L is given in compressed columns, of which only the part below the unit diagonal is read.
    """

    def __init__(
        self,
        starts: Indices,
        rows: Indices,
        entries: NDArray[np.complex128],
        pivots: NDArray[np.complex128],
        places: Indices,
    ) -> None: ...
    def solve_in_place(self, real: Floats, imaginary: Floats) -> None:
        """Replace each column b = real + i imaginary by A⁻¹ b. Both arrays are C-contiguous."""
