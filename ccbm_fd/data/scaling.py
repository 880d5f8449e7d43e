"""The change to dimensionless variables, in which all numerics run.

β, the Sobolev metric and every tolerance carry a length, so a device must look the same to them
in any unit and at any offset.
"""

from dataclasses import dataclass, replace
from statistics import fmean
from typing import TypeVar

import numpy as np

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.common.progress import Callback
from ccbm_fd.data.case import Case, Frame, Units
from ccbm_fd.data.findings import Defect, Estimate, Fit, Inclusion, SheetImage
from ccbm_fd.geometry import polygons

SAME_POINT = 1e-12
"""In sheet sizes."""

Found = TypeVar("Found", bound=Inclusion)


@dataclass(frozen=True, eq=False)
class Scaling:
    """Centres the sheet, and makes its longest side, the typical potential and R_s equal to 1."""

    origin: Floats
    length: float
    potential: float
    resistance: float = 1.0
    """R_s in ohms; or, if it is not stated, the ratio of typical voltages and currents."""

    @staticmethod
    def of(case: Case) -> "Scaling":
        voltages = [m.potentials.ravel() for m in case.measurements]
        sizes = np.abs(np.concatenate(voltages + [table.voltages for table in case.readings]))
        amperes = np.abs(
            np.concatenate([table.currents for table in case.readings] or [np.ones(1)])
        )
        resistance = case.sheet_resistance or 1.0
        if np.nansum(sizes) > 0:
            potential = np.nanmean(sizes)
        elif case.readings:
            potential = resistance * amperes.mean() / case.units.volts
        else:
            potential = case.sheet.size * max(
                abs(m.current.starts).max() for m in case.measurements
            )
        if case.readings and case.sheet_resistance is None:
            resistance = potential * case.units.volts / amperes.mean()
        if case.g_per_ohm and case.sheet_resistance is None:
            resistance = float(potential) / fmean(
                [m.current.magnitude.integral for m in case.measurements]
            )
        centre = case.sheet.bounds.mean(axis=0)
        return Scaling(centre, case.sheet.size, float(potential), float(resistance))

    def to_scaled(self, points: Points) -> Points:
        return (points - self.origin) / self.length

    def to_physical(self, points: Points) -> Points:
        return self.origin + self.length * points

    def _outline(self, outline: Points) -> Points:
        """One that was set in Python may run clockwise, or repeat its first point at its end."""
        points = self.to_scaled(outline)
        return polygons.anticlockwise(points[polygons.side_lengths(points) > SAME_POINT])

    def physical_inclusion(self, found: Found, unit: str) -> Found:
        """`unit` is that of lengths."""
        length, covariance, band = self.length, found.centroid_covariance, found.band
        parameters = {
            name: _estimate(estimate, *((1.0, "deg") if name == "angle" else (length, unit)))
            for name, estimate in found.parameters.items()
        }
        return replace(
            found,
            outline=self.to_physical(found.outline),
            centroid=self.to_physical(found.centroid),
            area=found.area * length**2,
            parameters=parameters,
            centroid_covariance=None if covariance is None else covariance * length**2,
            area_interval=_interval(found.area_interval, length**2),
            band=None if band is None else self.to_physical(band),
        )

    def physical_defects(self, defects: tuple[Defect, ...], unit: str) -> tuple[Defect, ...]:
        """The largest comes first."""
        ranked = sorted(defects, key=lambda defect: -defect.area)
        return tuple(self.physical_inclusion(defect, unit) for defect in ranked)

    def physical_image(self, image: SheetImage | None) -> SheetImage | None:
        return image and replace(image, points=self.to_physical(image.points))

    def physical_fit(self, fit: Fit) -> Fit:
        def potentials(values: Floats | None) -> Floats | None:
            return None if values is None else values * self.potential

        patterns = tuple(
            replace(
                pattern,
                arc=pattern.arc * self.length,
                points=self.to_physical(pattern.points),
                measured=pattern.measured * self.potential,
                fitted=potentials(pattern.fitted),
                reference=potentials(pattern.reference),
            )
            for pattern in fit.patterns
        )
        return replace(fit, patterns=patterns)

    def reporting_to(self, callback: Callback) -> Callback:
        """A callback for scaled steps, which passes them on with outlines in the case's unit."""
        return lambda step: callback(
            replace(step, outlines=tuple(map(self.to_physical, step.outlines)))
        )

    def apply(self, case: Case) -> Case:
        """The dimensionless case."""
        field = self.potential / self.length / (self.resistance if case.g_per_ohm else 1.0)
        measurements = tuple(
            replace(
                measurement,
                current=measurement.current.rescaled(self.length, field),
                arc=measurement.arc / self.length,
                potentials=measurement.potentials / self.potential,
            )
            for measurement in case.measurements
        )
        per_ampere = self.resistance / (self.potential * case.units.volts)
        readings = tuple(
            replace(
                table,
                currents=table.currents * per_ampere,
                voltages=table.voltages / self.potential,
                reference=None if table.reference is None else table.reference / self.potential,
            )
            for table in case.readings
        )
        units = {"offset": self.potential, "taps": self.length}
        resistance, resistivity = case.sheet_resistance, case.contact_resistivity
        return replace(
            case,
            terminals=tuple(t.rescaled(self.origin, self.length) for t in case.terminals),
            readings=readings,
            tolerances={key: limit / units.get(key, 1.0) for key, limit in case.tolerances.items()},
            sheet_resistance=resistance and resistance / self.resistance,
            contact_resistivity=resistivity and resistivity / (self.resistance * self.length**2),
            sheet=case.sheet.rescaled(self.origin, self.length),
            mu0=None if case.mu0 is None else case.mu0 * self.length**2,
            measurements=measurements,
            outlines=tuple(map(self._outline, case.outlines)),
            initial=tuple(map(self._outline, case.initial)),
            defects=tuple(replace(d, outline=self._outline(d.outline)) for d in case.defects),
            prior=case.prior.rescaled(self.length),
            units=Units(),
            parts=tuple(replace(part, spans=part.spans / self.length) for part in case.parts),
            frame=Frame(tuple(self.origin.tolist()), self.length, self.potential),
        )


def _estimate(estimate: Estimate, factor: float, unit: str) -> Estimate:
    return Estimate(estimate.value * factor, _interval(estimate.interval, factor), unit)


def _interval(limits: tuple[float, float] | None, factor: float) -> tuple[float, float] | None:
    return None if limits is None else (limits[0] * factor, limits[1] * factor)
