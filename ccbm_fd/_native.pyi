"""The compiled kernels. Each releases the GIL, and raises ValueError or TypeError on bad arrays."""

from ccbm_fd.data.arrays import Floats, Indices, Mask, Points

SCAN_TOLERANCE: float

def find_minima(
    cells: Indices, values: Floats, rings: int, min_depth: float, height: float
) -> tuple[Indices, Floats, Mask, Indices]:
    """The minima's vertices, depths and edge marks, and each vertex's basin or -1."""

def gaussian_scan(nodes: Points, weights: Floats, centres: Points, width: float) -> Floats:
    """sums[i, f] = Σ_j exp(-|centres[i] - nodes[j]|² / width²) weights[j, f].

    The error is at most SCAN_TOLERANCE x Σ_j |weights[j, f]|.
    """
