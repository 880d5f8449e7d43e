"""The findings of a wafer in words and tables."""

import math
from collections import Counter

from ccbm_fd.data.findings import Estimate
from ccbm_fd.data.resistivity_findings import ResistivityFindings
from ccbm_fd.data.wafer_findings import BINS, GOOD, HEADLINES, Dies, Group
from ccbm_fd.report.budget import budget_table
from ccbm_fd.report.notation import counted, labelled, significant, with_interval
from ccbm_fd.report.structure_synopsis import SCATTER_SOURCES, TITLES
from ccbm_fd.report.tables import Synopsis, Table, verdict

SYMBOLS = dict(zip(HEADLINES, ("ρ_c", "R_c", "R_s"), strict=True))
MOST_NAMED = 20
"""No more of the dies that are not good are listed in the summary."""


def wafer_synopsis(found: ResistivityFindings, dies: Dies) -> Synopsis:
    groups, counts = found.groups, Counter(dies.bins)
    headline = f"{counts[GOOD]:,} of {counted(len(dies.bins), 'die')} good"
    headline += f" ({percent(counts[GOOD] / len(dies.bins))})"
    if found.contact_resistivity:
        both = (f"{cell(getattr(groups[0], name))} {dies.units[name]}" for name in HEADLINES[:2])
        headline += "; typical ρ_c {}, or {}".format(*both)
    key = [", ".join(groups[0].key)]
    typical = [
        [short_name(g), percent(g.yield_), *(cell(getattr(g, name)) for name in HEADLINES)]
        for g in groups
    ]
    ratios = [
        [short_name(g), *(cell(g.ratios.get(name)) for name in HEADLINES)]
        for g in groups
        if g.ratios
    ]
    reference = next((group.name for group in groups if group.bins[GOOD]), "")
    bins = [
        [short_name(g), *(f"{g.bins[b]:,}" for b in BINS), f"{g.scatter:.2%}" if g.scatter else ""]
        for g in groups
    ]
    scatter = f"scatter, {SCATTER_SOURCES.get(dies.scatter_source, 'unknown')}"
    bad = [k for k, name in enumerate(dies.bins) if name != GOOD]
    named = [
        [short_name(groups[dies.group[k]]), dies.name(k), dies.bins[k], dies.reasons[k]]
        for k in bad[:MOST_NAMED]
    ]
    title = "Dies that are not good" + f": the first {MOST_NAMED}" * (len(bad) > MOST_NAMED)
    return Synopsis(
        f"{TITLES[dies.kind]}, die by die",
        headline,
        doubts=[verdict(found.fit.consistent, found.fit.grade), *found.assumptions],
        tables=[
            Table("Typical values, with 95% intervals", typical, [*key, "yield", *titles(dies)]),
            Table(f"Ratios to {reference}", ratios, [*key, *SYMBOLS.values()]),
        ],
        checks=[
            Table("Bins", bins, [*key, *BINS, scatter]),
            Table(title, named, [*key, ", ".join(dies.positions), "bin", "reason"]),
            budget_table(found.budget),
        ],
    )


def short_name(group: Group) -> str:
    return ", ".join(group.key.values()) or group.name


def titles(dies: Dies) -> list[str]:
    return [labelled(symbol, dies.units[name]) for name, symbol in SYMBOLS.items()]


def percent(share: float) -> str:
    """It is rounded down, so that only a flawless wafer has 100%."""
    return f"{math.floor(1000 * share + 1e-9) / 10:g}%"


def cell(estimate: Estimate | None) -> str:
    """Without its unit. One whose interval reaches zero is shown as its upper limit."""
    if estimate is None or math.isnan(estimate.value):
        return ""
    if estimate.interval and estimate.interval[0] == 0:
        return f"below {significant(estimate.interval[1], 2)}"
    return with_interval(Estimate(estimate.value, estimate.interval))
