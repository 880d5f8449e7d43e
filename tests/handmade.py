"""Results built by hand, so that storage and reports are tested without Firedrake."""

import numpy as np
from matplotlib.tri import Triangulation

from ccbm_fd import Reconstruction, Resistivity, StatisticalMap
from ccbm_fd.data import findings as found
from ccbm_fd.data.case import Units
from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.map_findings import Convergence, ScanStatistics
from ccbm_fd.data.resistivity_findings import DrainedContact
from ccbm_fd.geometry.polygons import circle
from ccbm_fd.geometry.sheet import Sheet

SQUARE = Sheet.from_rectangle(-0.5, -0.5, 0.5, 0.5)
MICROMETRES = Units("µm", "mV", 1e-6, 1e-3)
PLAIN = Units()


def shared(sheet, units):
    return {
        "sheet": sheet.loops,
        "units": units,
        "inputs": {"case": "case.toml"},
        "versions": {"ccbm-fd": "0.1.0"},
        "seconds": {"compute": 1.25},
        "warnings": ("one.csv, line 7: the probe is dead",),
    }


def discs(sheet):
    """The centres and radii of two contacts."""
    low, extent = sheet.bounds[0], np.ptp(sheet.bounds, axis=0)
    return [
        (low + extent * place, radius * extent.min())
        for place, radius in (([0.25, 0.3], 0.12), ([0.75, 0.7], 0.07))
    ]


def grid(sheet, count):
    """Cell centres along x and y, and all their pairs."""
    x, y = np.linspace(*sheet.bounds, 2 * count + 1)[1::2].T
    return x, y, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def wells(sheet, points):
    widths = 0.25 * np.ptp(sheet.bounds, axis=0)
    return -sum(np.exp(-(((points - c) / widths) ** 2).sum(axis=1)) * r for c, r in discs(sheet))


def fit(sheet, names=("one",), probes=12):
    arc = (np.arange(probes) + 0.5) / probes * sheet.perimeter
    patterns = []
    for index, name in enumerate(names):
        fitted = 1 + 0.3 * index + 0.2 * np.sin(4 * np.pi * arc / sheet.perimeter + index)
        measured = fitted * np.random.default_rng(index).normal(1, 0.01, probes)
        patterns.append(
            found.EdgeFit(name, arc, sheet.point_at(arc), measured, fitted, 0.01, "data")
        )
    history = 200 + 5e4 * 0.3 ** np.arange(9)
    return found.Fit(True, 1.04, "the cost settled", "misfit", history, tuple(patterns))


def contact(centre, radius, unit, vertices):
    area = np.pi * radius**2
    return found.Contact(
        outline=circle(centre, radius, vertices),
        centroid=centre,
        area=area,
        model="disc",
        parameters={"radius": Estimate(radius, (0.98 * radius, 1.02 * radius), unit)},
        centroid_covariance=np.eye(2) * (0.01 * radius) ** 2,
        area_interval=(0.96 * area, 1.04 * area),
        model_probabilities={"disc": 0.9, "ellipse": 0.1},
        band=np.array([circle(centre, scale * radius, vertices) for scale in (0.9, 1.1)]),
    )


def reconstruction(sheet=SQUARE, units=PLAIN, names=("one",), detail=8):
    x, y, points = grid(sheet, detail)
    cells = Triangulation(*points.T).triangles.astype(np.int64)
    values = wells(sheet, points)
    depth = np.max([1 - np.linalg.norm(points - c, axis=1) / r for c, r in discs(sheet)], axis=0)
    return Reconstruction(
        **shared(sheet, units),
        method="auto",
        contacts=tuple(contact(*disc, units.length, detail) for disc in discs(sheet)),
        fit=fit(sheet, names, 2 * detail),
        topological_gradient=found.TopologicalGradient(-5.39e-5, sheet.bounds[0], 200.0),
        indicator=found.Indicator(
            "second-order indicator",
            points,
            cells[sheet.contains(points[cells].mean(axis=1))],
            values,
            np.array([centre for centre, _ in discs(sheet)]),
            np.where(values < 0.9 * values.min(), 0, -1),
        ),
        count_probabilities={1: 0.0, 2: 0.98, 3: 0.02},
        count_log_evidence={1: -np.inf, 2: 0.0, 3: -3.9},
        alternatives=(
            found.Alternative(0.02, "one contact", (contact(*discs(sheet)[0], "", detail),)),
        ),
        sampling=found.Sampling(True, 0.01, 20, 100_000),
        missed_contact=found.MissedContactTest(0.42, sheet.bounds.mean(axis=0)),
        probability=found.ProbabilityMap(x, y, (0.5 + 5 * depth).clip(0, 1).reshape(detail, -1)),
    )


def statistical_map(sheet=SQUARE, units=PLAIN, detail=8):
    points = grid(sheet, detail)[2]
    points = points[sheet.contains(points)]
    mean = wells(sheet, points)

    def statistics(noise):
        std = noise * (10 * abs(mean).max() + 5 * mean)
        common = {"noise": noise, "samples": 100, "critical_value": 1.96}
        return common | {"mean": mean, "std": std, "bias": noise**2 * mean}

    samples = 2 ** np.arange(7)
    return StatisticalMap(
        **shared(sheet, units),
        **statistics(0.1),
        x=points[:, 0],
        y=points[:, 1],
        spacing=tuple(np.ptp(sheet.bounds, axis=0) / detail),
        width=0.05,
        alpha=0.05,
        family_wise=False,
        source="synthetic",
        functional="ccbm",
        topological_gradient=found.TopologicalGradient(-5.39e-5, points[0], 200.0),
        convergence=Convergence(samples, samples**-0.49, np.hypot(samples**-0.49, 0.3), -0.49),
        sweep=(ScanStatistics(**statistics(0.01)), ScanStatistics(**statistics(0.3))),
        projections={"left half": Estimate(-0.2, (-0.25, -0.15))},
    )


def resistivity(sheet=SQUARE, units=MICROMETRES, names=("one",), detail=8):
    def estimate(value, unit=""):
        return Estimate(value, (0.98 * value, 1.02 * value), unit)

    contacts = tuple(
        DrainedContact(
            circle(centre, radius, detail),
            centre,
            np.pi * radius**2,
            shares=(estimate(share),) * len(names),
            currents=(estimate(1e-3 * share, "A"),) * len(names),
            resistances=(estimate(4 / share, "Ω"),) * len(names),
        )
        for (centre, radius), share in zip(discs(sheet), (0.6, 0.4), strict=True)
    )
    shift = 0.02 * np.ptp(sheet.bounds, axis=0).min()
    return Resistivity(
        **shared(sheet, units),
        mu0=estimate(100.0, "1/µm²"),
        transfer_length=estimate(0.1, "µm"),
        contact_resistivity=estimate(1e-7, "Ω·cm²"),
        contacts=contacts,
        fit=fit(sheet, names, 2 * detail),
        geometry={"shift_x": estimate(shift, "µm")},
        drawn=tuple(contact.outline - [shift, 0] for contact in contacts),
    )


BUILDERS = {"reconstruct": reconstruction, "map": statistical_map, "resistivity": resistivity}
