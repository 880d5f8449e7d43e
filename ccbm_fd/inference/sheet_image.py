"""An image of where the sheet departs from a fit that does not explain the data."""

import numpy as np

from ccbm_fd.data.findings import SheetImage
from ccbm_fd.inference.candidate import Candidate, patches_of

KEPT_SHARE = 0.1
"""Of the misfit that a sheet could explain. An image that left less would draw the noise."""


def sheet_image(fit: Candidate) -> SheetImage:
    """The least change of the conductance that explains most of the residuals, to first order."""
    solved, noise = fit.solved(), fit.problem.noise.plain()
    mesh, cells = solved.mesh, solved.mesh.triangulation.cells
    patch_of_cell = patches_of(fit.problem.mesher.sheet, mesh)
    responses = fit.parameters.gain * noise.whiten_responses(
        solved.derivatives.patches(patch_of_cell)
    )
    directions, strengths, patterns = np.linalg.svd(responses, full_matrices=False)
    seen = directions.T @ noise.whiten(fit.problem.observation.measured - fit.fitted)
    for damping in strengths[0] ** 2 * np.geomspace(1, 1e-4, 13):
        if np.sum((seen * damping / (strengths**2 + damping)) ** 2) < KEPT_SHARE * seen @ seen:
            break
    weights = (seen * strengths / (strengths**2 + damping)) @ patterns
    areas = np.bincount(patch_of_cell, mesh.triangulation.areas(mesh.points))
    return SheetImage(mesh.points, cells, (weights / np.sqrt(areas))[patch_of_cell])
