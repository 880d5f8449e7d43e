"""The change to dimensionless variables, in which all numerics run.

β, the Sobolev metric and every tolerance carry a length, so a device must look the same to them
in any unit and at any offset.
"""

from dataclasses import dataclass, replace

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.progress import Callback
from ccbm_fd.data.case import Case, Units


@dataclass(frozen=True, eq=False)
class Scaling:
    """Centres the sheet, and makes its longest side and the typical potential equal to 1."""

    origin: Floats
    length: float
    potential: float

    @staticmethod
    def of(case: Case) -> "Scaling":
        readings = np.concatenate([m.potentials.ravel() for m in case.measurements])
        if np.nansum(np.abs(readings)) > 0:
            potential = np.nanmean(np.abs(readings))
        else:
            potential = case.sheet.size * max(
                abs(m.current.starts).max() for m in case.measurements
            )
        return Scaling(case.sheet.bounds.mean(axis=0), case.sheet.size, float(potential))

    def to_scaled(self, points: Points) -> Points:
        return (points - self.origin) / self.length

    def to_physical(self, points: Points) -> Points:
        return self.origin + self.length * points

    def reporting_to(self, callback: Callback) -> Callback:
        """A callback for scaled steps, which passes them on with outlines in the case's unit."""
        return lambda step: callback(
            replace(step, outlines=tuple(map(self.to_physical, step.outlines)))
        )

    def apply(self, case: Case) -> Case:
        """The dimensionless case."""
        measurements = tuple(
            replace(
                measurement,
                current=measurement.current.rescaled(self.length, self.potential / self.length),
                arc=measurement.arc / self.length,
                potentials=measurement.potentials / self.potential,
            )
            for measurement in case.measurements
        )
        return replace(
            case,
            sheet=case.sheet.rescaled(self.origin, self.length),
            mu0=None if case.mu0 is None else case.mu0 * self.length**2,
            measurements=measurements,
            outlines=tuple(map(self.to_scaled, case.outlines)),
            initial=tuple(map(self.to_scaled, case.initial)),
            units=Units(),
        )
