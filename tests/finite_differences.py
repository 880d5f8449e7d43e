"""δJ of the empty square [-0.5, 0.5]² by finite differences. It shares no code with the package."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def topological_gradient(probes, readings, current, beta, cells):
    """The nodes, the area of each, and δJ there. `current` is a function of x."""
    ticks, share = np.linspace(-0.5, 0.5, cells + 1), np.r_[0.5, np.ones(cells - 1), 0.5] / cells
    nodes = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    steps, widths = np.diff(np.eye(cells + 1), axis=0), sparse.diags(share)
    line = cells * steps.T @ steps
    area = np.kron(share, share)
    length = (np.abs(nodes).max(axis=1) == 0.5) / cells
    robin = sparse.kron(line, widths) + sparse.kron(widths, line) + sparse.diags(1j * beta * length)
    solve = splu(robin.tocsc()).solve

    # Each node of the edge takes the mean of the readings under its hat function.
    apart = np.abs(nodes[length > 0, None] - probes).sum(axis=2)
    hats = np.maximum(0, 1 - cells * apart)
    potential = np.zeros(len(nodes))
    potential[length > 0] = hats @ readings / hats.sum(axis=1)
    u = solve(length * (current(nodes[:, 0]) + 1j * beta * potential))
    v = solve(-2 * area * u.imag + 0j).conj()
    return nodes, area, u.imag * v.real - u.real * v.imag
