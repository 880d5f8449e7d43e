"""How near each result comes to the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from shapely import Polygon, union_all

import ccbm_fd as ccbm

from .layouts import LAYOUTS

NEAR = 0.1
"""A generous test of location: the radius of a medium contact."""


@dataclass(frozen=True)
class Score:
    expected: int
    found: int
    distance: float
    """From the true centroid that is worst served to the nearest mark."""
    overlap: float | None
    """Intersection over union. The map has no outlines."""

    @property
    def located(self):
        return self.found == self.expected and self.distance < NEAR

    def __str__(self):
        parts = [f"{self.found} of {self.expected}"]
        parts += [f"off by {self.distance:.3f}"] if self.found else []
        parts += [f"IoU {self.overlap:.2f}"] if self.found and self.overlap is not None else []
        return ", ".join(parts)


def marks(result):
    """Where a result puts the contacts: its centroids, or the map's flagged interior minima."""
    if isinstance(result, ccbm.Reconstruction):
        return np.reshape([contact.centroid for contact in result.contacts], (-1, 2))
    mean = result.mean.reshape(len(np.unique(result.y)), -1)
    lowest = mean == ndimage.minimum_filter(mean, 3, mode="constant", cval=-np.inf)
    return np.column_stack([result.x, result.y])[lowest.ravel() & result.confidence_zone]


def score(trial, result):
    truth, found = [Polygon(outline) for outline in LAYOUTS[trial.data.layout]], marks(result)
    distance = max(
        np.linalg.norm(found - contact.centroid.coords[0], axis=1).min(initial=np.inf)
        for contact in truth
    )
    overlap = None
    if isinstance(result, ccbm.Reconstruction):
        true = union_all(truth)
        fitted = union_all([Polygon(contact.outline).buffer(0) for contact in result.contacts])
        overlap = true.intersection(fitted).area / true.union(fitted).area
    return Score(len(truth), len(found), distance, overlap)


HEADER = (
    "| Experiment | Trials | Classic: located | Classic: IoU | Default: located | Default: IoU |\n"
    "|---|---|---|---|---|---|"
)


def table_row(name, trials, pairs):
    cells = [name, len(trials)]
    for results in zip(*pairs, strict=True):
        scores = list(map(score, trials, results))
        cells.append(sum(each.located for each in scores))
        if isinstance(results[0], ccbm.StatisticalMap):
            cells.append(f"flags {np.mean([each.flagged_share for each in results]):.1%}")
        else:
            cells.append(f"{np.mean([each.overlap for each in scores]):.2f}")
    return "| " + " | ".join(map(str, cells)) + " |"


WRONG_HEADER = (
    "| Layout | Noise | Contacts | Found | Probability of that count | Of the true count |\n"
    "|---|---|---|---|---|---|"
)


def wrong_counts(trials, pairs):
    """A row for each set of data on which the default method has the count wrong."""
    rows = {}
    for trial, (_, result) in zip(trials, pairs, strict=True):
        each, chances = score(trial, result), result.count_probabilities
        if chances and each.found != each.expected:
            cells = [f"`{trial.data.layout}`", f"{trial.data.noise:.0%}", each.expected, each.found]
            cells += [f"{chances.get(count, 0):.0%}" for count in (each.found, each.expected)]
            rows[trial.data] = "| " + " | ".join(map(str, cells)) + " |"
    return rows
