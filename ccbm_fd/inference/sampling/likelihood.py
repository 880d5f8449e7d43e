"""The likelihood of a layout of discs, with their bends and the bench's errors integrated out."""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd import _native
from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.inference import priors
from ccbm_fd.inference.sampling.layouts import Layouts, Room
from ccbm_fd.physics.scattering import Scatterer
from ccbm_fd.physics.sites import ORDERS, harmonics

BLUR = np.array([0.08, 0.25, 0.25])
"""The standard deviations of a contact's size and place about the sampled ones, in radii.

The prior hardly changes over so little. But however precise the data, the posterior of the sampled
values is then this wide, and a random walk can cross it."""
BLUR_STRETCH = np.array([0.05, 0.05, 0, 0, 0, 0])
"""What is left of such a move once it is linearised looks like these further bends."""
PATTERN_SHIFT, PATTERN_STRAIN = 0.012, 0.04
"""A designed pattern is blurred as a whole: its place, in sheet spans, and its pitch and angle."""
RIM = np.exp(2j * np.pi * np.arange(32) / 32)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of a few combinations of the readings, whose noise is independent."""

    scatterer: Scatterer
    sites: Points
    room: Room
    change: Floats
    """What the contacts are measured to do to each combination."""
    variances: Floats
    rectangles: bool = False

    def __call__(self, layouts: Layouts) -> Floats:
        """The logarithm, up to a constant."""
        misfits, volumes = self.misfits(layouts)
        return -misfits / 2 - volumes

    def misfits(self, layouts: Layouts) -> tuple[Floats, Floats]:
        """χ² once the bends have done their best, and half the covariance's log determinant."""
        mean, slopes = self.predict(layouts)
        return _native.marginal_misfits(self.change - mean, slopes, self.variances)

    def predict(self, layouts: Layouts) -> tuple[Floats, Floats]:
        """The mean change, and a row for each standard normal term of the bends."""
        if not layouts.count:
            shape = len(layouts), len(self.change)
            return np.zeros(shape), np.zeros((shape[0], 0, shape[1]))
        sites = self.room.sites(layouts.centres)
        offsets = layouts.centres - self.sites[sites]
        change, slopes = self.scatterer(sites, offsets, layouts.radii, layouts.lengths)
        if self.rectangles:
            change += priors.RECTANGLE_BENDS[0] @ slopes[:, :, 3:].sum(axis=1)
        return change, self._by_terms(layouts, slopes)

    def outlines(self, layouts: Layouts, random: np.random.Generator | None = None) -> Floats:
        """Shape (layouts, contacts, points, 2), with the likeliest bends or `random` ones."""
        if not layouts.count:
            return np.zeros((len(layouts), 0, len(RIM), 2))
        mean, slopes = self.predict(layouts)
        residuals, terms = self.change - mean, np.zeros(slopes.shape[:2])
        if random:
            terms = random.standard_normal(terms.shape)
            noise = np.sqrt(self.variances) * random.standard_normal(mean.shape)
            residuals = residuals - noise - (terms[:, None] @ slopes)[:, 0]
        covariances = slopes.swapaxes(1, 2) @ slopes + np.diag(self.variances)
        terms += (slopes @ np.linalg.solve(covariances, residuals[..., None]))[..., 0]
        each = np.eye(layouts.count * len(ORDERS)).reshape(1, layouts.count, len(ORDERS), -1)
        bends = (terms[:, None] @ self._by_terms(layouts, each)).reshape(*layouts.radii.shape, -1)
        bends[..., 3:] += self.rectangles * priors.RECTANGLE_BENDS[0]
        centres = layouts.centres + layouts.radii[..., None] * bends[..., 1:3]
        waves = np.exp(bends[..., 3:] @ harmonics(RIM)[:, 3:].T)
        waves /= np.sqrt((waves**2).mean(axis=-1, keepdims=True))
        rims = (layouts.radii * np.exp(bends[..., 0]))[..., None] * waves * RIM
        return centres[:, :, None] + rims[..., None].view(float)

    def expecting(self, change: Floats, variances: Floats) -> "Likelihood":
        return replace(self, change=change, variances=variances)

    def _by_terms(self, layouts: Layouts, slopes: Floats) -> Floats:
        """From derivatives along each bend of each contact to those along standard normal terms."""
        plain, rough = priors.RECTANGLE_BENDS[1:] if self.rectangles else priors.BENDS
        spreads = np.empty((*layouts.radii.shape, len(ORDERS)))
        spreads[..., :3] = BLUR
        spreads[..., 3:] = plain + rough * layouts.roughness[..., None]
        if not layouts.designed:
            spreads[..., 3:] += BLUR_STRETCH
            return (slopes * spreads[..., None]).reshape(len(layouts), -1, slopes.shape[-1])
        spreads[..., 1:3] = PATTERN_SHIFT * self.room.span / layouts.radii[..., None]
        arms = layouts.centres - layouts.centres.mean(axis=1, keepdims=True)
        strains = PATTERN_STRAIN * np.stack([arms, arms[..., ::-1] * [-1, 1]], axis=1)
        terms = np.zeros((len(layouts), len(ORDERS) + 2, layouts.count, len(ORDERS)))
        own = np.arange(len(ORDERS))
        terms[:, own, :, own] = np.moveaxis(spreads, -1, 0)
        terms[:, -2:, :, 1:3] = strains / layouts.radii[:, None, :, None]
        rows = layouts.count * len(ORDERS)
        return terms.reshape(len(layouts), -1, rows) @ slopes.reshape(len(slopes), rows, -1)
