"""The limits on options, and what a job may demand of a case.

Each check returns its mistakes, so that a job can `refuse` all of them together.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from ccbm_fd.common import limits
from ccbm_fd.common.mistakes import quoted, suggestion
from ccbm_fd.data.case import Case
from ccbm_fd.data.case_flaws import case_flaws
from ccbm_fd.data.terminals import METAL, all_rows, distinct_resistances, incidence

NOISE_MODELS = ("relative", "published")
FEWEST_PROBES = 8
"""Readings, over all current patterns, below which no job that fits them can judge its fit."""
NEEDS_RESISTANCE = (
    "[contact] needs sheet_resistance, to turn currents in amperes into g for this job"
)
PROPORTIONAL = 1e-6
"""Currents that differ by less than this, once scaled alike, are one pattern."""


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float
    whole: bool = False

    def __contains__(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, Integral if self.whole else Real):
            return False
        return bool(self.low <= value <= self.high)  # type: ignore[operator]

    def __str__(self) -> str:
        if self.whole:
            return f"a whole number from {self.low:,} to {self.high:,}"
        return f"a number from {self.low:g} to {self.high:g}"


RANGES = {
    "alpha": Range(1e-12, 0.5),
    "beta": Range(1e-6, 1e9),
    "count": Range(1, 50, whole=True),
    "noise": Range(0, 10),
    "penalty": Range(0, 1e6),
    "probes": Range(FEWEST_PROBES, 100_000, whole=True),
    "repeats": Range(1, 1_000, whole=True),
    "resolution": Range(8, 2_000, whole=True),
    "samples": Range(2, 10_000_000, whole=True),
    "scan": Range(2, 1_000, whole=True),
    "seed": Range(0, 2**63 - 1, whole=True),
    "steps": Range(0, 100_000, whole=True),
    "width": Range(1e-4, 10),
}


def range_mistakes(options: Mapping[str, object]) -> list[str]:
    """Check options against `RANGES`, by name. None stands for a default, and passes."""
    return [
        f"{name} must be {RANGES[name]}, not {quoted(value)}"
        for name, value in options.items()
        if value is not None and value not in RANGES[name]
    ]


def choice_mistakes(name: str, value: object, choices: Iterable[str]) -> list[str]:
    """Check an option that is one of a few words. None stands for a default, and passes."""
    choices = list(choices)
    if value is None or value in choices:
        return []
    return [f"{name} cannot be {quoted(value)}; {suggestion(value, choices)}"]


def case_mistakes(
    case: Case, *, mu0: bool = False, potentials: bool = False, outlines: bool = False
) -> list[str]:
    """What `case` lacks of the parts that a job needs."""
    if not isinstance(case, Case):
        return [f"case must be a Case, as load_case returns it, not {quoted(case)}"]
    if flaws := case_flaws(case):
        return [f"{case.source or 'the case'}: {flaw}" for flaw in flaws]
    if case.structure and (potentials or outlines):
        return [
            f"{case.source or 'the case'}: a [structure] has no contacts to look for; "
            "`ccbm resistivity` takes it"
        ]
    mistakes = []
    if mu0 and case.mu0 is None and case.contact_resistivity is None:
        mistakes.append(
            "[contact] needs mu0, or transfer_length, or sheet_resistance with "
            "contact_resistivity; for known outlines, `ccbm resistivity` estimates it. From one "
            "current pattern it cannot be found along with the outlines: from the edge, a smaller "
            "contact with a larger mu0 looks the same. A further current pattern that enters from "
            "another side would settle it, as it shows how the contact bends the flow round it"
        )
    if mu0 and case.g_per_ohm:
        mistakes.append(NEEDS_RESISTANCE)
    if outlines and not case.outlines:
        mistakes.append("[contact] needs outlines: this job works on contacts that are known")
    if potentials:
        mistakes += _potential_mistakes(case)
    return [f"{case.source or 'the case'}: {mistake}" for mistake in mistakes]


def independent_patterns(case: Case) -> int:
    """The number of current patterns of which none is a sum of the others."""
    if case.structure:
        return 1
    if case.readings:
        pairs = np.unique(all_rows(case.readings)[0][:, :2], axis=0)
        currents = incidence(pairs, np.arange(len(case.terminals)))
    else:
        knots = np.unique(np.concatenate([m.current.knots for m in case.measurements]))
        middles, widths = (knots[:-1] + knots[1:]) / 2, np.diff(knots)
        currents = np.array([m.current(middles) * np.sqrt(widths) for m in case.measurements])
    currents /= np.linalg.norm(currents, axis=1, keepdims=True)
    return int(np.linalg.matrix_rank(currents, tol=PROPORTIONAL))


def unmeasured_readings(case: Case) -> list[str]:
    return [
        f"the readings {quoted(table.name)} have no voltages: give the table a column V, or make "
        "one with `ccbm simulate`"
        for table in case.readings
        if not table.measured
    ]


def _reading_mistakes(case: Case) -> list[str]:
    if unmeasured := unmeasured_readings(case):
        return unmeasured
    if beyond := _beyond_the_limits(case):
        return beyond
    distinct = len(distinct_resistances(case.readings)[0])
    if distinct >= FEWEST_PROBES:
        return []
    last = case.readings[-1]
    end = f" ({last.source} ends at line {last.lines.max()})" if last.lines is not None else ""
    return [
        f"too few readings to decide anything: {distinct} differ in their terminals{end}, and at "
        f"least {FEWEST_PROBES} are needed"
    ]


def _beyond_the_limits(case: Case) -> list[str]:
    """Rows of one table with the same terminals, and currents of one sign, count once."""
    readings = patterns = 0
    size, few = len(case.terminals) + 2, len(case.terminals) <= limits.FEW_TERMINALS
    for table in case.readings:
        keys = np.column_stack([table.currents < 0, table.connections]) - METAL
        codes = np.unique(keys @ size ** np.arange(5)[::-1])
        readings, patterns = readings + len(codes), patterns + len(np.unique(codes // size**2))
    most, mistakes = limits.MOST_READINGS if few else limits.MOST_READINGS_OF_MANY, []
    if readings > most:
        where = "" if few else f" with more than {limits.FEW_TERMINALS} terminals"
        mistakes.append(
            f"{readings:,} distinct readings are beyond the limit of {most:,} for a fit{where}; "
            "leave out some currents or some terminals"
        )
    if patterns > limits.MOST_PATTERNS:
        mistakes.append(
            f"{patterns:,} current patterns are beyond the limit of {limits.MOST_PATTERNS:,} for "
            "a fit; leave some out"
        )
    return mistakes


def _potential_mistakes(case: Case) -> list[str]:
    if case.readings:
        return _reading_mistakes(case)
    if unmeasured := [m.name for m in case.measurements if not m.potentials.size]:
        return [
            f"measurement {quoted(name)} has no potentials: give it a table with a column f, "
            "or make one with `ccbm simulate`"
            for name in unmeasured
        ]
    probes = sum(len(m.arc) for m in case.measurements)
    if probes < FEWEST_PROBES:
        return [f"only {probes} probes have a potential; at least {FEWEST_PROBES} are needed"]
    return []
