"""The study of a [wafer]: all dies are fitted at once, and those of a group pool their scatter."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from ccbm_fd.common.arrays import Floats, Indices, Mask
from ccbm_fd.common.mistakes import abridged
from ccbm_fd.data.case import Case
from ccbm_fd.data.findings import UNEXPLAINED, Estimate, Fit
from ccbm_fd.data.wafer_findings import BINS, GOOD, HEADLINES, OUTLIER, Dies, Group
from ccbm_fd.fem.solver import SolverOptions
from ccbm_fd.inference.structure.budget import assumptions, budget
from ccbm_fd.inference.structure.dead_dies import Screened, ignore_the_gap, screened
from ccbm_fd.inference.structure.fit import LENGTH
from ccbm_fd.inference.structure.groups import Members, Roots
from ccbm_fd.inference.structure.intervals import ASSUMED_SCATTER, Intervals
from ccbm_fd.inference.structure.scatter import Scatter
from ccbm_fd.inference.structure.standard import Design
from ccbm_fd.inference.structure.study import WILD_SCATTER, fit_of, quantities, scatter_source
from ccbm_fd.inference.structure.suspects import LEAST_MISFIT, likeliest, noticeable
from ccbm_fd.inference.structure.textbook import textbook

CHANCE = 1e-3
"""How often mere scatter is taken for a wild device, and how often for a die that does not fit."""
ROBUST_SIGMAS = 6.0
"""A die is an outlier this far from its group's median, as in part average testing."""
LEAST_FACTOR = 1.2
"""No die is an outlier within this factor of the median."""
FEWEST_PEERS = 5
QUANTITIES = (*HEADLINES, "transfer_length", "mu0")


@dataclass(frozen=True, eq=False)
class Fitted:
    """The dies that were fitted."""

    dies: Indices
    """Their places among all dies."""
    intervals: Intervals
    estimates: dict[str, Floats]
    faults: list[str]
    """Why each is an outlier, if it is one."""


def findings(
    case: Case, resolution: int, options: SolverOptions | None
) -> tuple[dict[str, Any], list[str]]:
    """The fields of `ResistivityFindings`, and the warnings."""
    assert case.wafer is not None
    assert case.structure is not None
    wafer, known = case.wafer, quantities(case)
    design = Design(case, case.structure.sweeps, resolution, options)
    keys = {key: k for k, key in enumerate(wafer.groups)}
    group = np.array([keys[key] for key, _ in wafer.dies])
    screen = screened(design, wafer, group)
    fitted = _fitted(design, screen, group) if GOOD in screen.bins else None
    dies = _dies(design, screen, group, fitted)
    groups = []
    for key, k in keys.items():
        counts = Counter(dies.bins[die] for die in np.flatnonzero(group == k).tolist())
        labels = dict(zip(wafer.group_columns, key, strict=True))
        groups.append(Group(labels, counts[GOOD] / counts.total(), {b: counts[b] for b in BINS}))
    fields: dict[str, Any] = {
        name: Estimate(np.nan, None, known[name].unit) for name in ("mu0", "transfer_length")
    }
    fields |= {"contacts": (), "dies": dies, "groups": tuple(groups)}
    if fitted is None or GOOD not in dies.bins:
        fit = Fit(False, None, "no die is good", "relative misfit", np.empty(0), (), UNEXPLAINED)
        return fields | {"fit": fit}, ["No die is good. Check the columns, and the dimensions."]

    good, solution = np.array([not fault for fault in fitted.faults]), fitted.intervals.solution
    members = {
        k: Members(solution, rows, [wafer.dies[die][1] for die in fitted.dies[rows].tolist()])
        for k in range(len(groups))
        if len(rows := np.flatnonzero(good & (group[fitted.dies] == k)))
    }
    fields["groups"] = groups = _with_estimates(case, groups, members, fitted.intervals)
    faults = [f for k in members for f in _faults(design, groups[k], members[k], fitted.intervals)]
    fields["fit"] = fit_of(fitted.intervals, bool(faults))
    fields["as_stated"] = ("sheet_resistance",) if case.sheet_resistance else ()
    if len(groups) == 1:
        fields |= {n: getattr(groups[0], n) for n in ("contact_resistivity", "sheet_resistance")}
    if len(resolved := np.flatnonzero(good & (solution.material[:, LENGTH] > 0))):
        middle = resolved[solution.material[resolved, LENGTH].argsort()[len(resolved) // 2]]
        fields["budget"] = budget(case, solution.of_die(middle), design.devices[0].depth)
        fields["assumptions"] = assumptions(solution)
    return fields, [*abridged(faults), *_cautions(fitted, good)]


def _fitted(design: Design, screen: Screened, group: Indices) -> Fitted:
    """Fit the live dies, and fit again without each wild device that can be singled out."""
    dies = np.flatnonzero(np.equal(screen.bins, GOOD))
    measured, errors, group = screen.measured[dies], screen.errors[dies], group[dies]
    suspects = design.suspects()

    def judged(scatter: Scatter, sound: Mask) -> tuple[Mask, Indices]:
        """Which dies fit as well as the `sound` ones, and the one suspect of each that does not."""
        pooled = scatter.pooled(sound, group)
        suspect, clear = likeliest(pooled, suspects, CHANCE)
        misfit = (pooled.chance_of_misfit() < CHANCE) & noticeable(scatter.solution)
        return (suspect < 0) & ~misfit, np.where(clear, suspect, -1)

    scatter = design.scatter(measured, errors)
    sound, _ = judged(scatter, _like_the_median(scatter, group))
    sound, culprits = judged(scatter, sound)
    if (culprits >= 0).any():
        for row in np.flatnonzero(culprits >= 0).tolist():
            wild = np.flatnonzero(suspects[culprits[row]].shape).tolist()
            measured[row, wild] = np.nan
            screen.states[dies[row]]["wild"] = [design.sweeps[k].name for k in wild]
        sound, _ = judged(scatter := design.scatter(measured, errors), sound)
    scatter = scatter.pooled(sound, group).reweighted().pooled(sound, group)
    intervals, known = design.intervals(scatter), quantities(design.case)
    estimates = {name: known[name].of(intervals) for name in QUANTITIES}
    if stated := design.case.sheet_resistance:
        estimates["sheet_resistance"] = np.outer([stated, np.nan, np.nan], np.ones(len(dies)))

    solution, faults = scatter.solution, [""] * len(dies)
    misfits = np.abs(solution.residuals / solution.problem.sizes).max(axis=1)
    unfixed = np.isinf(estimates["contact_resistivity"][2])
    for holds, fault in (
        (
            unfixed if solution.unsettled is None else unfixed | solution.unsettled,
            "ρ_c is not fixed",
        ),
        (intervals.below_ideal(2.0), "the resistances are lower than ideal contacts would give"),
        (~sound, "its devices miss the model by up to {:.1%}, far more than on other dies"),
        (ignore_the_gap(design, measured) & (not stated), "the resistance does not follow the gap"),
    ):
        for row in np.flatnonzero(holds).tolist():
            faults[row] = fault.format(misfits[row])
    for name, symbol in {"contact_resistivity": "ρ_c", "sheet_resistance": "R_s"}.items():
        factors = _beyond_limits(estimates[name], np.equal(faults, ""), group)
        for row in np.flatnonzero(~np.isnan(factors)).tolist():
            faults[row] = f"its {symbol} is {factors[row]:.3g} times the median of its group"
    return Fitted(dies, intervals, estimates, faults)


def _like_the_median(scatter: Scatter, group: Indices) -> Mask:
    """A first guess of the sound dies, which a minority of wild ones cannot spoil."""
    squares, freedom = scatter.own.squares, np.maximum(scatter.own.freedom, 1)
    variances, tested = squares / chdtri(freedom, 0.5), scatter.own.freedom[:, 0] > 0
    for k in np.unique(group[tested]):
        variances[group == k] = np.median(variances[tested & (group == k)], axis=0)
    return ~tested | (squares <= variances * chdtri(freedom, CHANCE)).all(axis=1)


def _beyond_limits(estimates: Floats, sound: Mask, group: Indices) -> Floats:
    """The value over the group's median where the whole interval is far from that; else NaN."""
    factors = np.full(len(group), np.nan)
    for k in np.unique(group):
        values, lows, highs = estimates[:, peers := np.flatnonzero(sound & (group == k))]
        if len(peers) < FEWEST_PEERS:
            continue
        lower, median, upper = np.percentile(values, [25, 50, 75])
        if lower > 0:  # the quartiles of a normal distribution lie 1.35 sigma apart
            reach = max((upper / lower) ** (ROBUST_SIGMAS / 1.35), LEAST_FACTOR)
            far = (lows > median * reach) | (highs < median / reach)
            factors[peers[far]] = values[far] / median
    return factors


def _dies(design: Design, screen: Screened, group: Indices, fitted: Fitted | None) -> Dies:
    case, count = design.case, len(group)
    assert case.wafer is not None
    known, bins, reasons = quantities(case), list(screen.bins), list(screen.reasons)
    estimates = {name: np.full((3, count), np.nan) for name in QUANTITIES}
    usual, model = np.full(count, np.nan), np.full(screen.measured.shape, np.nan)
    left_out = ~np.isnan(screen.read)
    if fitted:
        solution, dies = fitted.intervals.solution, fitted.dies
        for name in QUANTITIES:
            estimates[name][:, dies] = fitted.estimates[name]
        line = textbook(design.devices, solution.problem.measured, case.sheet_resistance)
        usual[dies] = known["contact_resistivity"].factor * line.resistivity
        model[dies] = solution.fitted
        left_out[dies] &= ~solution.problem.present
        for die, fault in zip(dies.tolist(), fitted.faults, strict=True):
            lost = (f"{n} ({state})" for state, names in screen.states[die].items() for n in names)
            notes = [fault, "left out: " * bool(screen.states[die]) + ", ".join(lost)]
            bins[die], reasons[die] = OUTLIER if fault else GOOD, "; ".join(filter(None, notes))
    positions = zip(*(position for _, position in case.wafer.dies), strict=True)
    return Dies(
        design.structure.kind,
        group,
        dict(zip(case.wafer.die_columns, positions, strict=True)),
        tuple(bins),
        tuple(reasons),
        estimates,
        {name: known[name].unit for name in QUANTITIES},
        usual,
        tuple(sweep.name for sweep in design.sweeps),
        np.array([device.gap for device in design.devices]),
        screen.read,
        model,
        left_out,
        scatter_source(fitted.intervals) if fitted else "",
    )


def _with_estimates(
    case: Case, groups: list[Group], members: dict[int, Members], intervals: Intervals
) -> list[Group]:
    known, reference = quantities(case), next(iter(members.values()))
    roots = {name: Roots.of(known[name], intervals) for name in HEADLINES}
    stated: dict[str, Any] = {}
    if case.sheet_resistance:
        unit = roots.pop("sheet_resistance").quantity.unit
        stated["sheet_resistance"] = Estimate(case.sheet_resistance, None, unit)

    def filled(group: Group, own: Members) -> Group:
        typical: dict[str, Any] = {name: each.typical(own) for name, each in roots.items()}
        ratios = {
            n: each.ratio(own, reference) for n, each in roots.items() if own is not reference
        }
        return replace(
            group,
            **typical,
            **stated,
            ratios={name: ratio for name, ratio in ratios.items() if ratio},
            scatter=float(np.median(intervals.relative_scatter[own.rows])),
        )

    return [filled(g, members[k]) if k in members else g for k, g in enumerate(groups)]


def _faults(design: Design, group: Group, members: Members, intervals: Intervals) -> list[str]:
    """Why the model does not explain a whole group."""
    means, faults = members.common_misfit[0], []
    if abs(means[worst := int(np.abs(means).argmax())]) > LEAST_MISFIT:
        faults.append(
            f"The dies of {group.name} all miss the model alike, by {means[worst]:+.1%} at "
            f"{design.sweeps[worst].name}. Check the dimensions; the intervals were widened for it."
        )
    exceeds = intervals.exceeds_stated[members.rows].any()
    if exceeds or (group.scatter or 0.0) > max(WILD_SCATTER, intervals.stated or 0.0):
        faults.append(
            f"The resistances of {group.name} miss the model by {group.scatter:.1%}"
            + ", which is more than was stated" * bool(exceeds)
            + ". Check the dimensions, and which rows belong to which die."
        )
    return faults


def _cautions(fitted: Fitted, good: Mask) -> list[str]:
    cautions, intervals = [], fitted.intervals
    if limits := int((fitted.estimates["contact_resistivity"][1, good] == 0).sum()):
        cautions.append(f"Of the good dies, {limits:,} give only an upper limit of ρ_c.")
    if intervals.stated is None and not intervals.from_data[good].all():
        cautions.append(
            f"Some groups have too few devices on a die to show their scatter, so their intervals "
            f"assume {ASSUMED_SCATTER:.0%}. Measure more, or state the scatter in [structure]."
        )
    return cautions
