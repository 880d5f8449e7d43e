"""The figure of a wafer: its groups side by side, or against their number."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ccbm_fd.common.arrays import Floats
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.wafer import numbers_in
from ccbm_fd.data.wafer_findings import GOOD, HEADLINES, Dies, Group
from ccbm_fd.report.drawing import FILL, WIDTH, plain
from ccbm_fd.report.wafer_maps import LOGARITHMIC
from ccbm_fd.report.wafer_synopsis import short_name, titles

MOST_NAMES, MOST_SERIES = 30, 8
LONGEST_NAME = 24


def draw(found: ResistivityFindings, dies: Dies) -> dict[str, Figure]:
    if GOOD not in dies.bins:
        return {}
    groups, good = found.groups, np.equal(dies.bins, GOOD)
    column, places, series = _abscissa(groups)
    step = np.diff(np.unique(places)).min() if len(set(places)) > 1 else 1.0
    jitter = 0.2 * step * np.random.default_rng(0).uniform(-1, 1, good.sum())
    figure = Figure(figsize=(WIDTH, 4.2), layout="constrained")
    for axes, name, title in zip(figure.subplots(1, 3), HEADLINES, titles(dies), strict=True):
        values = dies.estimates[name][0, good]
        size = 4 if len(values) < 500 else 1.5
        x = places[dies.group[good]] + jitter
        axes.plot(x, values, "o", color=FILL, ms=size, mew=0, label="good dies", zorder=1)
        for label, members in series.items():
            _draw_typical(axes, name, {places[k]: groups[k] for k in members}, label, bool(column))
        if 0 < LOGARITHMIC * values.min() < values.max():
            axes.set_yscale("log")
        axes.set(title=f"{name.replace('_', ' ').capitalize()}: {title}")
        axes.set_xlabel(plain(column or ", ".join(groups[0].key)))
        axes.set_xlim(places.min() - step / 2, places.max() + step / 2)
        if not column:
            marked = range(0, len(groups), -(-len(groups) // MOST_NAMES))
            labels = [plain(short_name(groups[k])[-LONGEST_NAME:]) for k in marked]
            axes.set_xticks(marked, labels, rotation=90 * (len("".join(labels)) > 30))
        elif len(set(places)) <= MOST_SERIES:
            axes.set_xticks(np.unique(places))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return {"groups": figure}


def _abscissa(groups: tuple[Group, ...]) -> tuple[str, Floats, dict[str, list[int]]]:
    """The last column of numbers that varies, each group's place, and the groups of each curve."""
    for column in reversed(groups[0].key):
        places = np.array(numbers_in(group.key[column] for group in groups))
        others = [c for c in groups[0].key if c != column and len({g.key[c] for g in groups}) > 1]
        series: dict[str, list[int]] = {}
        for k, group in enumerate(groups):
            label = ", ".join(f"{other} {group.key[other]}"[-LONGEST_NAME:] for other in others)
            series.setdefault(label, []).append(k)
        if len(set(places)) > 1 and len(series) <= MOST_SERIES:
            return column, places, series
    return "", np.arange(len(groups), dtype=float), {"": list(range(len(groups)))}


def _draw_typical(
    axes: Axes, name: str, groups: dict[float, Group], label: str, joined: bool
) -> None:
    rows = [
        (place, estimate.value, *(estimate.interval or [estimate.value] * 2))
        for place in sorted(groups)
        if (estimate := getattr(groups[place], name))
    ]
    x, values, lows, highs = np.reshape(rows, (-1, 4)).T
    label = plain(f"typical, {label}") if label else "typical, with its 95% interval"
    style = "o-" if joined else "o"
    axes.errorbar(x, values, [values - lows, highs - values], fmt=style, capsize=4, label=label)
