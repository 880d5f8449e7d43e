"""Drawing an experiment: for each trial, the classic result with the default one beside it."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Polygon
from matplotlib.tri import LinearTriInterpolator, Triangulation

import ccbm_fd as ccbm

from .layouts import LAYOUTS
from .runs import starting_discs
from .scores import marks, score

FOUND, FLAGGED, RED = "#e8590c", "#a9c9ec", "#d1263b"
KEY = [
    Line2D([], [], color="black", label="true"),
    Line2D([], [], color=FOUND, marker="+", label="found"),
]


def side_by_side(name, trials, pairs):
    columns = min(len(trials), 2 if len(trials) in (4, 8) else 3)
    rows = -(-len(trials) // columns)
    figure = Figure(figsize=(4.8 * columns, 2.85 * rows + 0.7), layout="constrained")
    figure.suptitle(name, weight="bold")
    cells = figure.subfigures(rows, columns, squeeze=False).flat
    for cell, trial, (classic, default) in zip(cells, trials, pairs, strict=False):
        cell.suptitle(str(trial.data), size=10)
        left, right = cell.subplots(1, 2)
        draw_classic(left, trial, classic)
        draw_outlines(left, trial, classic, str(trial))
        draw_outlines(right, trial, default, "default")
    key = {
        "one-shot": [Patch(color="#4292c6", label="low δJ")],
        "descent": [Line2D([], [], color="grey", linestyle=":", label="start")],
    }.get(
        trials[0].stage, [Patch(color=FLAGGED, label="flagged"), Patch(color=RED, label="red zone")]
    )
    figure.legend(handles=KEY + key, loc="outside lower center", ncols=4, frameon=False)
    return figure


def draw_classic(axes, trial, result):
    if isinstance(result, ccbm.StatisticalMap):
        zones = result.confidence_zone.astype(int) + result.red_zone
        x, y = np.unique(result.x), np.unique(result.y)
        colours = ListedColormap(["white", FLAGGED, RED])
        axes.pcolormesh(x, y, zones.reshape(len(y), len(x)), cmap=colours, vmin=0, vmax=2)
    elif trial.stage == "one-shot":
        field = result.indicator
        axes.tricontourf(*field.points.T, field.cells, field.values, 24, cmap="Blues_r", alpha=0.75)
    else:
        for outline in starting_discs(trial):
            axes.add_patch(Polygon(outline, fill=False, color="grey", linestyle=":"))


def draw_outlines(axes, trial, result, method):
    for outline in LAYOUTS[trial.data.layout]:
        axes.add_patch(Polygon(outline, fill=False, color="black"))
    for contact in getattr(result, "contacts", ()):
        axes.add_patch(Polygon(contact.outline, fill=False, color=FOUND, linewidth=1.3))
    axes.plot(*marks(result).T, "+", color=FOUND, markeredgewidth=1.5)
    axes.set(xlim=(-0.5, 0.5), ylim=(-0.5, 0.5), xticks=[], yticks=[], aspect="equal")
    axes.set_title(method, size=9)
    axes.set_xlabel(str(score(trial, result)), size=9)


def slices(trials, pairs):
    """δJ along y = 0, as it is and divided by its depth."""
    figure = Figure(figsize=(9.6, 3.4), layout="constrained")
    depth, form = figure.subplots(1, 2)
    x = np.linspace(-0.499, 0.499, 200)
    for trial, (classic, _) in zip(trials, pairs, strict=True):
        field = classic.indicator
        mesh = Triangulation(*field.points.T, field.cells)
        unit = classic.topological_gradient.minimum / field.values.min()  # the field is scaled
        values = LinearTriInterpolator(mesh, unit * field.values)(x, np.zeros_like(x))
        depth.semilogy(x, -values, label=f"μ0 = {trial.data.mu0:g}")
        form.plot(x, values / -values.min())
    depth.set(xlabel="x", ylabel="-δJ on y = 0")
    form.set(xlabel="x", ylabel="δJ / |lowest δJ|")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def figures(name, trials, pairs):
    """By the name of their file."""
    drawn = {name: side_by_side(name, trials, pairs)}
    if len({trial.data.mu0 for trial in trials}) > 1:
        drawn[f"{name}-slices"] = slices(trials, pairs)
    if trials[0].stage == "sweep":
        own = pairs[0][0].figures()
        drawn |= {f"{name}-statistics": own["map"], f"{name}-sweep": own["sweep"]}
    return drawn
