"""A contact with its 95% intervals, from its posterior."""

from dataclasses import fields

import numpy as np
import shapely

from ccbm_fd.common.arrays import Floats, Points
from ccbm_fd.data.findings import Contact, Defect, Estimate, Inclusion
from ccbm_fd.geometry import polygons
from ccbm_fd.geometry.kinds import Kind
from ccbm_fd.geometry.outline import Outline
from ccbm_fd.inference.uncertainty.mixture import Mixture

LIMITS = (0.025, 0.975)
PLACEMENT_DRAWS = 10_000
DIMENSION_DRAWS = 600
TIP_DOUBT, TIP_MESH_ERROR = 0.5, 0.01
"""Standard deviations of a crack's length that the fit lacks: in its widths, as a blunt tip acts
like a sharp one farther out; and in its lengths, for the mesh at the tips."""
BAND_STRIDE = 2
"""The band is found at every so many points of the outline."""


def plain_contact(
    polygon: Points, model: str = "free-form", dimensions: dict[str, float] | None = None
) -> Contact:
    """A contact without intervals."""
    parameters = {name: Estimate(float(value)) for name, value in (dimensions or {}).items()}
    return Contact(
        polygon, polygons.centroid(polygon), polygons.signed_area(polygon), model, parameters
    )


def as_defect(found: Contact, kind: Kind, probability: float | None = None) -> Defect:
    shape = {field.name: getattr(found, field.name) for field in fields(Inclusion)}
    return Defect(**shape, kind=kind.name, probability=probability)


def contact_with_intervals(
    outline: Outline, mixture: Mixture, draws: list[shapely.Polygon]
) -> Contact:
    """`outline` is the estimate, and `draws` are outlines drawn from `mixture`."""
    random = np.random.default_rng(0)
    plain = plain_contact(outline.polygon)
    errors = mixture.placements(PLACEMENT_DRAWS, random) - outline.placement
    probabilities: dict[str, float] = {}
    for variant, probability in zip(mixture.variants, mixture.probabilities, strict=True):
        name = variant.outline.model.name
        probabilities[name] = probabilities.get(name, 0.0) + float(probability)
    return Contact(
        plain.outline,
        plain.centroid,
        plain.area,
        outline.model.name,
        _dimensions(outline, mixture, errors[:, 2], random),
        # About the estimate, not about the mean of the draws: the ellipse is drawn there.
        centroid_covariance=errors[:, :2].T @ errors[:, :2] / len(errors),
        area_interval=_interval(plain.area, plain.area * np.exp(2 * errors[:, 2])),
        model_probabilities=probabilities,
        band=_band(outline.polygon, draws),
    )


def _interval(value: float, draws: Floats) -> tuple[float, float]:
    low, high = np.quantile(draws, LIMITS)
    return float(min(low, value)), float(max(high, value))


def _dimensions(
    outline: Outline, mixture: Mixture, log_sizes: Floats, random: np.random.Generator
) -> dict[str, Estimate]:
    """Proportions and angle from the variants of this model; the size from those of all models."""
    best = outline.dimensions
    if not best:
        return {}
    alike = np.array(
        [variant.outline.model.name == outline.model.name for variant in mixture.variants]
    )
    chances = mixture.weights * alike
    counts = random.multinomial(DIMENSION_DRAWS, chances / chances.sum())
    forms = [
        variant.outline.moved_to(variant.outline.parameters + departure)
        for variant, count in zip(mixture.variants, counts, strict=True)
        for departure in variant.departures(count, random)
    ]
    radii = outline.radius * np.exp(random.choice(log_sizes, len(forms)))
    if outline.kind.thin:  # its length is known far better than its area and its form are
        radii = np.array([form.radius for form in forms])
    draws = [
        _turned_like(best, o.model.dimensions(o.form, r)) for o, r in zip(forms, radii, strict=True)
    ]
    if outline.kind.thin:
        doubt = np.hypot(TIP_DOUBT * best["width"], TIP_MESH_ERROR * best["length"])
        for draw in draws:
            draw["length"] += doubt * random.standard_normal()
    return {
        name: Estimate(float(value), _interval(value, np.array([draw[name] for draw in draws])))
        for name, value in best.items()
    }


def _turned_like(best: dict[str, float], draw: dict[str, float]) -> dict[str, float]:
    """The same box, described by the angle that is nearest to the estimate's."""
    if "height" not in draw or abs(turn := draw["angle"] - best["angle"]) <= 45:
        return draw
    return {
        "width": draw["height"],
        "height": draw["width"],
        "angle": draw["angle"] - 90 * np.sign(turn),
    }


def _band(polygon: Points, draws: list[shapely.Polygon]) -> Floats:
    """Each point, moved along its normal by the limits of its signed distance to the draws."""
    normals = polygons.outward_normals(polygon)[::BAND_STRIDE]
    points, shapes = polygon[::BAND_STRIDE], np.array(draws)[:, None]
    distances = shapely.distance(shapely.boundary(shapes), shapely.points(points))
    outward = np.where(shapely.contains_xy(shapes, *points.T), distances, -distances)
    inner, outer = np.quantile(outward, LIMITS, axis=0)
    depth = shapely.maximum_inscribed_circle(
        shapely.Polygon(polygon)
    ).length  # no limit crosses the middle
    return points + np.array([np.clip(inner, -depth, 0), np.maximum(outer, 0)])[..., None] * normals
